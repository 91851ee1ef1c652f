// A phone's functions, each only where this browser has what it needs.
// As a namespace, which lets the bundler leave out what is not used.
import * as z from "zod";
import { rpc, type RpcDefinition } from "../../../../edge-agent/browser.ts";

const durationMs = z.number().positive().max(10_000).default(200);
const labelled = (modality: string): Record<string, string> => ({ direction: "write", modality });

const needsTap = (what: string): Error =>
  Object.assign(new Error(`The browser allows ${what} only after a tap on the page.`), { code: "needs_tap" });

export class Hardware {
  flashlight = false;
  private audio: AudioContext | undefined;
  private torch: MediaStreamTrack | undefined;

  constructor(private readonly paint: (colour: string) => void) {}

  /** Whether asking for the camera may bring a flashlight. */
  get mayHaveTorch(): boolean {
    return !this.torch && "torch" in (navigator.mediaDevices?.getSupportedConstraints() ?? {});
  }

  /** Call from a tap. */
  async allowSound(): Promise<void> {
    if ("AudioContext" in window) await (this.audio ??= new AudioContext()).resume();
  }

  /** The flashlight belongs to the camera, whose pictures are never read. `onLost` hears when the system takes it back. */
  async allowFlashlight(onLost: () => void): Promise<void> {
    const [track] = (
      await navigator.mediaDevices.getUserMedia({ video: { facingMode: "environment" } })
    ).getVideoTracks();
    if (!(track?.getCapabilities() as { torch?: unknown } | undefined)?.torch) {
      track?.stop();
      throw new Error("This camera has no flashlight.");
    }
    (this.torch = track!).addEventListener("ended", () => {
      [this.torch, this.flashlight] = [undefined, false];
      onLost();
    });
  }

  functions(): Record<string, RpcDefinition> {
    const all = {
      set_screen: this.setScreen(),
      vibrate: "vibrate" in navigator && this.vibrate(),
      play_tone: "AudioContext" in window && this.playTone(),
      set_flashlight: this.torch && this.setFlashlight(this.torch),
    };
    return Object.fromEntries(
      Object.entries(all).filter((entry): entry is [string, RpcDefinition] => Boolean(entry[1])),
    );
  }

  private setScreen(): RpcDefinition {
    return rpc({
      description: "Fill the screen with a CSS colour, such as red or #ff8800.",
      labels: labelled("light"),
      params: z.object({
        color: z
          .string()
          .max(64)
          .refine((text) => CSS.supports("color", text), "Not a CSS colour"),
      }),
      handler: ({ color }) => (this.paint(color), { screen: color }),
    });
  }

  private vibrate(): RpcDefinition {
    return rpc({
      description: "Vibrate once.",
      labels: labelled("haptic"),
      params: z.object({ duration_ms: durationMs }),
      handler({ duration_ms }) {
        if (!navigator.vibrate(duration_ms)) throw needsTap("vibration");
        return { duration_ms };
      },
    });
  }

  private playTone(): RpcDefinition {
    return rpc({
      description: "Play a tone.",
      labels: labelled("sound"),
      params: z.object({ frequency_hz: z.number().min(20).max(20_000).default(440), duration_ms: durationMs }),
      handler: (tone) => {
        const { audio } = this;
        if (audio?.state !== "running") throw needsTap("sound");
        const oscillator = new OscillatorNode(audio, { frequency: tone.frequency_hz });
        oscillator.connect(new GainNode(audio, { gain: 0.3 })).connect(audio.destination);
        oscillator.start();
        oscillator.stop(audio.currentTime + tone.duration_ms / 1000);
        return tone;
      },
    });
  }

  private setFlashlight(torch: MediaStreamTrack): RpcDefinition {
    return rpc({
      description: "Switch the flashlight on or off.",
      labels: labelled("light"),
      params: z.object({ on: z.boolean() }),
      handler: async ({ on }) => {
        await torch.applyConstraints({ advanced: [{ torch: on } as MediaTrackConstraintSet] });
        return { flashlight: (this.flashlight = on) };
      },
    });
  }
}
