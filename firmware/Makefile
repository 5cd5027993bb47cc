# Builds both sketches for both chips with Debian's gcc-avr, avr-libc and arduino-core-avr.
#
#   make                                      every build/BOARD/SKETCH.hex
#   make flash BOARD=uno PORT=/dev/ttyACM0    add SKETCH=backup_timer for the timer; needs avrdude
#   make bench                                the simulated board; needs gcc and libsimavr-dev

BUILD ?= build
ARDUINO ?= /usr/share/arduino/hardware/arduino/avr
SKETCH ?= controller
BOARDS := uno micro micro-uart
SKETCHES := controller backup_timer

uno_CHIP := atmega328p
uno_VARIANT := standard
uno_PROGRAMMER := -c arduino -b 115200
micro_CHIP := atmega32u4
micro_VARIANT := micro
micro_DEFINES := -DUSB_VID=0x2341 -DUSB_PID=0x8037 '-DUSB_PRODUCT="Rillwatch"'
micro_PROGRAMMER := -c avr109 -b 57600
# The same with its port on pins 0 and 1, for a Pi's own UART and for simavr.
micro-uart_CHIP := $(micro_CHIP)
micro-uart_VARIANT := $(micro_VARIANT)
micro-uart_DEFINES := $(micro_DEFINES) -DRW_UART
micro-uart_PROGRAMMER := $(micro_PROGRAMMER)

CORE := $(ARDUINO)/cores/arduino
WIRE := $(ARDUINO)/libraries/Wire/src
SHARED := libraries/Rillwatch/src
CORE_SOURCES := $(addprefix $(CORE)/,hooks.c wiring.c wiring_analog.c wiring_digital.c main.cpp abi.cpp \
	HardwareSerial.cpp HardwareSerial0.cpp HardwareSerial1.cpp Print.cpp WMath.cpp \
	CDC.cpp PluggableUSB.cpp USBCore.cpp) $(WIRE)/Wire.cpp $(WIRE)/utility/twi.c
vpath %.c $(sort $(dir $(CORE_SOURCES)))
vpath %.cpp $(sort $(dir $(CORE_SOURCES)))

# Debian's float.h lacks DECIMAL_DIG, which the core uses.
flags = -mmcu=$($(1)_CHIP) $($(1)_DEFINES) -DF_CPU=16000000UL -DARDUINO=10807 -DARDUINO_ARCH_AVR \
	-DDECIMAL_DIG=__DECIMAL_DIG__ -Os -ffunction-sections -fdata-sections \
	-I$(CORE) -I$(WIRE) -I$(ARDUINO)/variants/$($(1)_VARIANT)
CXX_ONLY := -std=gnu++11 -fno-exceptions -fno-threadsafe-statics
WARNINGS := -Wall -Wextra -Werror

.PHONY: all bench flash clean
.SECONDARY:
.DELETE_ON_ERROR:

all: $(foreach board,$(BOARDS),$(SKETCHES:%=$(BUILD)/$(board)/%.hex))
bench: $(BUILD)/bench $(BUILD)/optiboot.bin

define board_rules
$(BUILD)/$(1)/core/%.c.o: %.c Makefile
	@mkdir -p $$(@D)
	avr-gcc $(call flags,$(1)) -std=gnu11 -w -c $$< -o $$@
$(BUILD)/$(1)/core/%.cpp.o: %.cpp Makefile
	@mkdir -p $$(@D)
	avr-g++ $(call flags,$(1)) $(CXX_ONLY) -c $$< -o $$@
$(BUILD)/$(1)/core.a: $(patsubst %,$(BUILD)/$(1)/core/%.o,$(notdir $(CORE_SOURCES)))
	avr-ar rcs $$@ $$^
endef

define sketch_rules
$(BUILD)/$(1)/$(2).elf: $(wildcard $(2)/* $(SHARED)/*) $(BUILD)/$(1)/core.a
	avr-g++ $(call flags,$(1)) $(CXX_ONLY) $(WARNINGS) -I$(SHARED) -Wl,--gc-sections -o $$@ \
		-x c++ $$(filter %.ino %.cpp,$$^) -x none $(BUILD)/$(1)/core.a
endef

$(foreach board,$(BOARDS),$(eval $(call board_rules,$(board))) \
	$(foreach sketch,$(SKETCHES),$(eval $(call sketch_rules,$(board),$(sketch)))))

%.hex: %.elf
	avr-objcopy -O ihex -R .eeprom $< $@

$(BUILD)/bench: $(wildcard bench/*)
	@mkdir -p $(@D)
	$(CC) -std=gnu11 -O2 $(WARNINGS) -Wno-unused-parameter -isystem /usr/include/simavr -o $@ \
		$(filter %.c,$^) -lsimavr

# The Uno's bootloader, from the core's source. The image that Debian ships overruns the chip's flash.
$(BUILD)/optiboot.bin: $(ARDUINO)/bootloaders/optiboot/optiboot.c
	@mkdir -p $(@D)
	avr-gcc -mmcu=atmega328p -Os -w -DF_CPU=16000000L -DLED_START_FLASHES=3 -DBAUD_RATE=115200 \
		-fno-inline-small-functions -nostartfiles -Wl,--section-start=.text=0x7c00 -o $@.elf $<
	avr-objcopy -O binary -j .text $@.elf $@

flash: $(if $(filter $(BOARD),$(BOARDS)),$(BUILD)/$(BOARD)/$(SKETCH).hex)
	$(if $(and $^,$(PORT)),,$(error Give PORT, and BOARD as one of: $(BOARDS)))
	avrdude -p $($(BOARD)_CHIP) $($(BOARD)_PROGRAMMER) -P $(PORT) -D -U flash:w:$<:i

clean:
	rm -rf $(BUILD)
