// The ward view: a tile for each bed, the most urgent first, and the log of events.

import { AlarmButtons } from "./alarms.js";
import { fieldsOf, fromTemplate, setData, setText, show } from "./dom.js";
import { Sweep } from "./sweep.js";
import * as words from "./words.js";

const LOG_LENGTH = 100;
const DENSE_BELOW_PX = 480;
const byName = new Intl.Collator("en", { numeric: true }).compare;

export const addressOf = (patient) => `#${new URLSearchParams({ bed: patient })}`;

class Tile {
  visible = true;

  constructor(bed, link) {
    this.bed = bed;
    this.f = fromTemplate("tile");
    this.f.name.textContent = this.f.name.title = bed.patient;
    this.f.name.href = addressOf(bed.patient);
    this.alarms = new AlarmButtons(this.f.alarms, bed, link);
    this.sweeps = [new Sweep(this.f.upper), new Sweep(this.f.lower)];
  }

  refresh(now) {
    const { bed, f } = this;
    f.root.classList.toggle("stale", bed.stale);
    setData(f.root, "priority", bed.advice?.advice === "shock" ? "high" : bed.ringing[0]?.priority);
    show(f.stale, bed.stale);
    show(f.noWaves, !bed.traces.size && !bed.stale);
    if (bed.stale) setText(f.stale, words.staleNote(bed, now));
    this.alarms.refresh();
    this.refreshNumbers();
    show(f.advice, bed.latest.has("shock_advice"));
    setText(f.advice, words.adviceName(bed.advice));
    setData(f.advice, "advice", bed.advice?.advice);
    setText(f.summary, summaryOf(bed));
  }

  refreshNumbers() {
    const { bed, f } = this;
    const numbers = [
      bed.hasBeats && ["ecg", "HR", bed.fibrillating ? "VF" : words.number(bed.heartRate)],
      bed.hasPulse && ["ppg", "Pulse", words.number(bed.pulseRate)],
      bed.latest.has("qt") && ["qt", "QTc", words.number(bed.qt("qtc_fridericia_ms"))],
      bed.hasPulse && ["ppg", "RRI", words.number(bed.current("pulse_rri")?.rri_ms)],
    ].filter(Boolean);
    ["rate", "second"].forEach((field, n) => {
      const [tone, label, value] = numbers[n] ?? ["", "", ""];
      const classes = `number ${n ? "" : "large"} ${tone}`;
      if (f[`${field}Box`].className !== classes) f[`${field}Box`].className = classes;
      setText(f[`${field}Label`], label);
      setText(f[field], value);
    });
  }

  /** Apart from `refresh`, since it reads the layout that refreshing changes. */
  fitSweeps(now) {
    const { bed } = this;
    const [ecg, ppg, clean] = [bed.channels("ecg"), bed.channels("ppg"), bed.channels("ppg", true)];
    const others = [...bed.traces.values()];
    const lanes = new Set([ecg[0], clean[0] ?? ppg[0], ecg[1], ppg[0], others[0]].filter(Boolean));
    const [upper, lower] = lanes;
    show(this.f.lower, lower);
    this.sweeps[0].show(upper, bed, now);
    this.sweeps[1].show(lower, bed, now);
  }
}

function summaryOf(bed) {
  const { advice, outcome } = bed;
  const twa = bed.within("twa", 30);
  const pulse = bed.current("pulse_rri");
  const findings = [
    words.faults(bed),
    advice?.advice === "undecided" ? words.sentence(advice.reason) : words.rhythmName(advice),
    outcome?.probability != null && `${words.percent(outcome.probability)} chance of success`,
    !advice && pulse && `Pulse ${pulse.status}`,
    bed.within("af", 90)?.af && "AF",
    twa?.positive && `Alternans ${words.number(twa.amplitude_uv, 0, " µV")}`,
  ];
  return findings.filter(Boolean).join("  ·  ");
}

export class WardView {
  tiles = new Map();

  constructor(root, beds, link) {
    Object.assign(this, { root, beds, link, f: fieldsOf(root) });
    this.sight = new IntersectionObserver((entries) => {
      for (const { target, isIntersecting } of entries) {
        const tile = [...this.tiles.values()].find(({ f }) => f.root === target);
        if (tile) tile.visible = isIntersecting;
      }
    });
  }

  refresh(now) {
    this.matchBeds();
    const tiles = [...this.tiles.values()];
    tiles.sort((a, b) => b.bed.urgency - a.bed.urgency || byName(a.bed.patient, b.bed.patient));
    tiles.forEach((tile, place) => {
      const there = this.f.tiles.children[place];
      if (there !== tile.f.root) this.f.tiles.insertBefore(tile.f.root, there ?? null);
      tile.refresh(now);
    });
    show(this.f.empty, !tiles.length);
    this.arrange(tiles.length);
    for (const tile of tiles) if (tile.visible) tile.fitSweeps(now);
  }

  matchBeds() {
    for (const [bed, tile] of this.tiles) {
      if (this.beds.get(bed.patient) === bed) continue;
      this.sight.unobserve(tile.f.root);
      tile.f.root.remove();
      this.tiles.delete(bed);
    }
    for (const bed of this.beds.values()) {
      if (this.tiles.has(bed)) continue;
      this.tiles.set(bed, new Tile(bed, this.link));
      this.sight.observe(this.tiles.get(bed).f.root);
    }
  }

  /** The fewest columns with which every bed is on the screen, as far as the width allows. */
  arrange(beds) {
    const { style, classList, clientWidth } = this.f.tiles;
    const rowsOnScreen = Math.max(Math.floor((innerHeight - 80) / 190), 1);
    const columns = Math.max(Math.min(Math.ceil(beds / rowsOnScreen), Math.floor(clientWidth / 290)), 1);
    style.setProperty("--columns", columns);
    style.setProperty("--rows", Math.ceil(beds / columns));
    classList.toggle("dense", columns > 1 && clientWidth / columns < DENSE_BELOW_PX);
  }

  paint(now) {
    for (const tile of this.tiles.values()) if (tile.visible) for (const sweep of tile.sweeps) sweep.paint(now);
  }

  /** The recent past is told again after each reconnection, which the `key` shows. */
  log({ key, date }, patient, text, priority) {
    const entries = [...this.f.log.children];
    if (entries.some((other) => other.key === key)) return;
    const entry = fromTemplate("log-entry");
    entry.time.textContent = words.timeOfDay(date);
    entry.patient.textContent = patient;
    entry.text.textContent = text;
    setData(entry.root, "priority", priority);
    Object.assign(entry.root, { key, date });
    // Dates are whole milliseconds, so of two events that came together the later may seem one earlier.
    this.f.log.insertBefore(entry.root, entries.find((other) => other.date - date <= 1) ?? null);
    this.f.log.children[LOG_LENGTH]?.remove();
  }
}
