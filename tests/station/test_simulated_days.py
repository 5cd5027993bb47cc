"""A day of the faults in benchmarks/station_year.py that the brokers see, over each of them."""

import pytest

from tests.simulation.audit import audit, live_through
from tests.simulation.faults import FAULTS
from tests.simulation.network import Embedded, Mosquitto, Mqtt


@pytest.mark.parametrize(("broker", "seed"), [("mosquitto", 1), ("embedded", 2)])
def test_a_day_of_storms_and_faults_stores_everything_once_and_in_its_epoch(
    make_world, system_tool, broker, seed
):
    def network(backend):
        is_embedded = broker == "embedded"
        return Mqtt(
            backend, Embedded(backend) if is_embedded else Mosquitto(backend, system_tool("mosquitto"))
        )

    world = make_world(seed=seed, network=network, cameras=5, backup_timers=True)
    planned = live_through(world, days=1, storms=2, faults=25, most_tips=20)
    found = audit(world)
    assert found.faults == []
    assert len(planned) == len(FAULTS) and found.figures["tips"] > 20 and found.figures["photos"] > 80
