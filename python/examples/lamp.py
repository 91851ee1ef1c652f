from fleetcall import Device, rpc


class Lamp(Device):
    labels = {"category": "lamp"}
    on = False

    def status(self) -> dict[str, object]:
        return {"on": self.on}

    @rpc(labels={"direction": "write"})
    async def set_light(self, on: bool) -> dict[str, bool]:
        """Switch the lamp on or off."""
        self.on = on
        return {"on": on}


if __name__ == "__main__":
    Lamp(id="lamp-1").run()
