import os
import pty
import termios

import pytest

from rillwatch_station._controller import Controller, ControllerError, SerialPort


def plug_in(link):
    far, near = pty.openpty()
    link.symlink_to(os.ttyname(near))
    os.close(near)
    return far


def test_the_only_device_is_found_again_after_it_is_unplugged(tmp_path):
    port, link = SerialPort(by_id=tmp_path), tmp_path / "usb-Arduino"
    for _ in range(2):
        far = plug_in(link)
        port.write(b"a")
        assert os.read(far, 9) == b"a"
        os.write(far, b"b")
        assert port.read(30) == b"b"
        os.close(far)
        link.unlink()
        with pytest.raises(OSError, match=tmp_path.name):
            port.read(30)


def test_closing_hangs_up_on_a_silent_board_only_since_that_resets_an_uno(tmp_path, monkeypatch):
    far = plug_in(tmp_path / "board")
    modes = termios.tcgetattr(far)
    modes[2] |= termios.HUPCL  # as a USB serial port starts
    termios.tcsetattr(far, termios.TCSANOW, modes)
    port = SerialPort(tmp_path / "board")
    port.read(0)
    assert not termios.tcgetattr(far)[2] & termios.HUPCL, "a killed agent would reset it"
    port.close()
    assert not termios.tcgetattr(far)[2] & termios.HUPCL
    port.read(0)
    monkeypatch.setattr("rillwatch_station._controller.serial_port.STUCK_AFTER", -1)
    port.close()
    assert termios.tcgetattr(far)[2] & termios.HUPCL
    os.close(far)


def test_a_second_program_cannot_take_the_port(tmp_path):
    far = plug_in(tmp_path / "board")
    first = SerialPort(tmp_path / "board")
    assert first.read(0) == b""
    with pytest.raises(OSError, match="lock"):
        SerialPort(tmp_path / "board").read(0)
    first.close()
    os.close(far)


def test_a_port_that_is_missing_unclear_or_no_port_is_named(tmp_path):
    for name in ("usb-a", "usb-b"):
        (tmp_path / name).touch()
    for port, named in [
        (SerialPort(tmp_path / "gone"), "gone"),
        (SerialPort(tmp_path / "usb-a"), "usb-a"),
        (SerialPort(by_id=tmp_path), "usb-a, usb-b"),
    ]:
        assert Controller(port).poll() == []
        with pytest.raises(ControllerError, match=named):
            Controller(port).status()
