// What is known of each bed, and which of it is still current.

import { Trace } from "./trace.js";

const TREND_S = 300;
const TRENDS = ["beat", "pulse_rri", "qt"];
const MAX_TRACES = 32;
const PRIORITY_RANKS = { high: 3, medium: 2, low: 1 };
// In page seconds: the 2 s budget, and half a second for the way here.
const PER_SECOND_FRESH_S = 2.5;
const BEAT_FRESH_S = 3;
const RATE_BEATS = 8;

// Fibrillation has no beats, whatever a QRS detector makes of it.
const isFibrillation = (advice) => ["vf", "fine_vf"].includes(advice?.rhythm);

export const rankOf = (alarm) => PRIORITY_RANKS[alarm?.priority] ?? 0;

export class Bed {
  traces = new Map();
  alarms = new Map();
  quality = new Map();
  down = new Map();
  latest = new Map();
  trends = Object.fromEntries(TRENDS.map((type) => [type, []]));
  t = 0;
  heard = -Infinity;
  stale = false;

  constructor(patient) {
    this.patient = patient;
  }

  add(item, time) {
    this.t = Math.max(this.t, item.t);
    if (item.type === "samples") return this.addSamples(item, time);
    item.time = time;
    if (this.showsLife(item)) this.heard = Math.max(this.heard, time);
    this.latest.set(item.type, item);
    if (item.type === "alarm") this.addAlarm(item);
    else if (item.type === "acknowledged" && this.alarms.has(item.alarm))
      this.alarms.get(item.alarm).acknowledged = true;
    else if (item.type === "quality") this.quality.set(item.channel, item.quality);
    else if (item.type === "status" && item.state === "down") this.down.set(item.component, item.message);
    else if (item.type === "status" && item.state === "up") this.down.delete(item.component);
    else if (TRENDS.includes(item.type)) this.addToTrend(item);
  }

  /** Unknowns go on coming while a lead is off, and, with a null latency, through a silence. */
  showsLife(event) {
    if (event.type !== "shock_advice" && event.type !== "pulse_rri") return event.type === "beat";
    return this.traces.size ? event.advice !== "undecided" && event.status !== "invalid" : event.latency_ms !== null;
  }

  addAlarm(alarm) {
    if (!alarm.active) this.alarms.delete(alarm.alarm);
    else if (this.alarms.get(alarm.alarm)?.priority !== alarm.priority) this.alarms.set(alarm.alarm, alarm);
  }

  addToTrend(event) {
    if (event.type !== "pulse_rri" && isFibrillation(this.latest.get("shock_advice"))) return;
    const trend = this.trends[event.type];
    // A broker may deliver an event twice.
    if (trend.length && (event.r ?? event.t) <= (trend.at(-1).r ?? trend.at(-1).t)) return;
    trend.push(event);
    while (trend[0].t < event.t - TREND_S) trend.shift();
  }

  addSamples(block, time) {
    this.heard = Math.max(this.heard, time);
    const { signal, roles, units, rate, delay_s: delay } = block;
    block.channels.forEach((name, column) => {
      const key = `${signal}/${column}`;
      const known = this.traces.get(key);
      const described = { name, role: roles[column], unit: units[column], rate, delay };
      const changed = known && Object.entries(described).some(([field, value]) => known[field] !== value);
      if (known ? changed : this.traces.size < MAX_TRACES) {
        this.traces.set(key, new Trace({ ...described, cleaned: signal === "clean_ppg" }));
      }
      this.traces.get(key)?.add(block.index, block.samples, column, time);
    });
    // A device may come back with fewer channels.
    for (let column = block.channels.length; this.traces.delete(`${signal}/${column}`); column++);
  }

  /** The channels of a role, lead II first. */
  channels(role, cleaned = false) {
    const found = [...this.traces.values()].filter((trace) => trace.role === role && trace.cleaned === cleaned);
    const isLeadTwo = (trace) => /^(ML)?II$/i.test(trace.name);
    return found.sort((a, b) => isLeadTwo(b) - isLeadTwo(a));
  }

  /** Decide whether the bed is current. An overloaded engine withholds waveforms, and then its results count. */
  judge(now, linkLive) {
    const results = ["shock_advice", "pulse_rri"].map((type) => this.latest.get(type)).filter(Boolean);
    const fresh =
      [...this.traces.values()].some((trace) => trace.isFresh(now)) ||
      results.some((event) => this.showsLife(event) && now - event.time < PER_SECOND_FRESH_S) ||
      (!results.length && now - this.latest.get("beat")?.time < BEAT_FRESH_S);
    Object.assign(this, { now, linkLive, stale: !linkLive || !fresh });
  }

  current(type) {
    const event = this.latest.get(type);
    return event && this.linkLive && this.now - event.time < PER_SECOND_FRESH_S ? event : null;
  }

  /** The newest event of a type, if it is from the last `seconds` of a stream that still runs. */
  within(type, seconds) {
    const event = this.latest.get(type);
    return event && !this.stale && this.t - event.t < seconds ? event : null;
  }

  get advice() {
    return this.current("shock_advice");
  }

  get outcome() {
    return this.advice?.advice === "shock" ? this.current("shock_outcome") : null;
  }

  get hasBeats() {
    return this.latest.has("beat") || this.latest.has("shock_advice") || this.channels("ecg").length > 0;
  }

  get hasPulse() {
    return this.latest.has("pulse_rri") || this.channels("ppg").length > 0;
  }

  get fibrillating() {
    return isFibrillation(this.advice);
  }

  get heartRate() {
    if (this.stale || this.fibrillating) return null;
    if (this.alarms.has("asystole")) return 0;
    const beats = this.trends.beat.slice(-RATE_BEATS).filter((beat) => beat.rr_ms && this.t - beat.r < 10);
    if (!beats.length || !this.within("beat", 3.5)) return null;
    return (60000 * beats.length) / beats.reduce((sum, beat) => sum + beat.rr_ms, 0);
  }

  get pulseRate() {
    const pulse = this.current("pulse_rri");
    return pulse && pulse.status !== "invalid" ? pulse.rate_bpm : null;
  }

  /** The median of a field over the last beats, as single ones scatter. */
  qt(field) {
    if (this.stale || this.advice?.advice === "shock") return null;
    const recent = this.trends.qt.slice(-RATE_BEATS).filter((qt) => qt[field] != null && this.t - qt.t < 10);
    return recent.map((qt) => qt[field]).sort((a, b) => a - b)[recent.length >> 1] ?? null;
  }

  /** Active alarms, the most urgent first. */
  get ringing() {
    return [...this.alarms.values()].sort((a, b) => rankOf(b) - rankOf(a));
  }

  /** A bed that cannot be seen ranks above one that is known to be well. */
  get urgency() {
    const shock = this.advice?.advice === "shock" ? 4 : 0;
    return Math.max(shock, rankOf(this.ringing[0]), this.stale && this.linkLive ? 0.5 : 0);
  }
}
