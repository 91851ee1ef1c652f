"""A device made with ha-mqtt-discoverable. It obeys the commands that it gets on the broker at the given port."""

import json
import sys
import time

from ha_mqtt_discoverable import DeviceInfo, Settings, sensors

BROKER = Settings.MQTT(host="127.0.0.1", port=int(sys.argv[1]))
BENCH = DeviceInfo(name="Bench", identifiers="bench", manufacturer="Example", suggested_area="Werkstatt Süd")


def entity(kind, name, obey=None, **more):
    info = getattr(sensors, f"{kind}Info")(name=name, unique_id=name.lower(), device=BENCH, **more)
    settings = Settings(mqtt=BROKER, entity=info)
    if obey is None:
        return getattr(sensors, kind)(settings)

    def on_command(_client, _data, message):
        print(name, "got", message.payload.decode(), flush=True)
        obey(made, message.payload.decode())

    made = getattr(sensors, kind)(settings, on_command)
    return made


def obey_light(light, text):
    command = json.loads(text)
    if "brightness" in command:
        light.brightness(command["brightness"])
    elif command["state"] == "ON":
        light.on()
    else:
        light.off()


def obey_cover(cover, text):
    if text == "OPEN":
        cover.opening()
        cover.open()


entity("Switch", "Relay", lambda relay, text: relay.on() if text == "ON" else relay.off()).off()
entity("Switch", "Deaf", lambda *_: None).off()
entity("Light", "Lamp", obey_light, brightness=True).off()
entity("Cover", "Blind", obey_cover).closed()
entity("Lock", "Door", lambda lock, text: lock.locked() if text == "LOCK" else lock.jammed()).unlocked()
entity("Number", "Speed", lambda number, text: number.set_value(float(text)), min=0, max=10, step=0.5).set_value(1)
entity("Select", "Mode", lambda select, text: select.select_option(text), options=["eco", "full"]).select_option("eco")
entity("Button", "Reset", lambda *_: None).write_config()
entity("Text", "Note", lambda *_: None).set_text("hello")
temperature = entity("Sensor", "Temperature", unit_of_measurement="°C")
motion = entity("BinarySensor", "Motion")
while True:
    temperature.set_state(21.5)
    motion.on()
    time.sleep(0.2)
