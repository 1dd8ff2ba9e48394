// The WebSocket to the engine. It reconnects by itself, and dates each item on this page's clock.

const SILENT_S = 1.5; // three missed ticks
const GIVE_UP_S = 8;
const RETRY_S = 1;
const CLOCK_DRIFT = 1e-3;

export const now = () => performance.now() / 1000;

export class Link {
  heard = -Infinity;
  everOpen = false;

  /** `onOpen()` comes before the engine retells the recent past through `onItem(item, time, clock)`. */
  constructor(onOpen, onItem) {
    Object.assign(this, { onOpen, onItem });
    this.connect();
    setInterval(() => this.revive(), RETRY_S * 1000);
  }

  get live() {
    return this.socket.readyState === WebSocket.OPEN && now() - this.heard < SILENT_S;
  }

  connect() {
    const url = new URL("events?page", location.href);
    url.protocol = url.protocol.replace("http", "ws");
    this.began = now();
    this.offset = Infinity;
    this.socket = new WebSocket(url);
    this.socket.onopen = () => {
      this.everOpen = true;
      this.onOpen();
    };
    this.socket.onmessage = (message) => this.receive(JSON.parse(message.data));
  }

  /** A pulled cable closes nothing, so silence counts as a dead socket too. */
  revive() {
    const silent = now() - Math.max(this.heard, this.began) > GIVE_UP_S;
    if (this.socket.readyState < WebSocket.CLOSING && !silent) return;
    this.socket.onopen = this.socket.onmessage = null;
    this.socket.close();
    this.connect();
  }

  receive(pairs) {
    // The quickest message so far gives the offset between the clocks, so one that was held up looks old.
    const sent = pairs[0][0];
    const drift = this.offset === Infinity ? 0 : (sent - this.lastSent) * CLOCK_DRIFT;
    this.offset = Math.min(this.offset + drift, now() - sent);
    this.lastSent = sent;
    this.heard = sent + this.offset;
    for (const [clock, item] of pairs.slice(1)) this.onItem(item, clock + this.offset, clock);
  }

  acknowledge(patient, alarm) {
    if (this.live) this.socket.send(JSON.stringify({ type: "acknowledge", patient, alarm }));
  }
}
