// The station: takes items from the link, keeps the beds, and drives the view that the address names.

import { Speaker } from "./alarms.js";
import { BedView } from "./bed.js";
import { Bed, rankOf } from "./beds.js";
import { fieldsOf, setData, setText, show } from "./dom.js";
import { Link, now } from "./link.js";
import { WardView, addressOf } from "./ward.js";
import * as words from "./words.js";

const REFRESH_MS = 200;
const FRAME_S = 1 / 35;
const GRACE_S = 2;
const RETELLING_S = 10;

export const beds = new Map();
// The engine's own links report under the patient "".
const engine = new Bed("");
const top = fieldsOf(document.getElementById("top"));
const bedRoot = document.getElementById("bed");
const speaker = new Speaker();
const link = new Link(startOver, take);
export const ward = new WardView(document.getElementById("ward"), beds, link);
let view = ward;
let outdated = new Map();
let openedAt = 0;
let paintedAt = 0;

/** What was known may have ended meanwhile. A bed stays, stale, until the engine tells of it again. */
function startOver() {
  outdated = new Map(beds);
  openedAt = now();
  engine.down.clear();
}

function take(item, time, clock) {
  const { patient } = item;
  if (patient && (!beds.has(patient) || item.type === "restarted" || outdated.delete(patient))) {
    beds.set(patient, new Bed(patient));
  }
  if (item.type === "alarm" || item.type === "status") log(item, time, clock);
  (beds.get(patient) ?? engine).add(item, time);
}

function log(event, time, clock) {
  const entry = { key: JSON.stringify([clock, event]), date: new Date(Date.now() - (now() - time) * 1000) };
  const { patient, priority } = event;
  const name = words.alarmName(event.alarm);
  if (event.type === "status") ward.log(entry, patient, `${event.component}: ${event.message}`);
  else if (event.active) ward.log(entry, patient, `${words.PRIORITY_MARKS[priority]} ${name}`, priority);
  else ward.log(entry, patient, `${name} ended`);
}

function route() {
  const bed = beds.get(new URLSearchParams(location.hash.slice(1)).get("bed"));
  if (bed === view.bed) return;
  if (view !== ward) view.close();
  show(ward.root, !bed);
  show(bedRoot, bed);
  view = bed ? new BedView(bedRoot, bed, link) : ward;
}

/** Runs on a timer, not on frames, so that alarms still sound while the tab is hidden. */
function refresh() {
  const time = now();
  if (link.live && time - openedAt > RETELLING_S) {
    for (const patient of outdated.keys()) beds.delete(patient);
    outdated.clear();
  }
  for (const bed of beds.values()) bed.judge(time, link.live);
  route();
  const alarms = [...beds.values()].flatMap((bed) => bed.ringing);
  const unseen = alarms.filter((alarm) => !alarm.acknowledged);
  const lost = !link.live && (link.everOpen ? link.heard > 0 : time > GRACE_S);
  const blind = lost || engine.down.has("broker") || engine.down.has("engine");
  speaker.sound(Math.max(blind ? 1 : 0, ...unseen.map(rankOf)), time);
  refreshTop(alarms.length, lost);
  document.title = `${unseen.length ? `(${words.count(unseen.length, "alarm")}) ` : ""}cardiostream`;
  if (!document.hidden) view.refresh(time);
}

function refreshTop(alarms, lost) {
  setText(top.link, link.live ? "Live" : lost ? "Reconnecting" : "Connecting");
  setData(top.link, "state", link.live ? "live" : "lost");
  setText(top.census, `${words.count(beds.size, "bed")} · ${words.count(alarms, "alarm")}`);
  setText(top.clock, words.timeOfDay(new Date()));
  setText(top.sound, speaker.audible ? "Sound on" : "Sound off: turn on");
  setData(top.sound, "state", speaker.audible ? "on" : "off");
  const outage = lost
    ? "No connection to the engine: nothing here is current. Reconnecting…"
    : words.sentence(words.faults(engine));
  show(top.outage, outage);
  setText(top.outage, outage);
  refreshElsewhere();
}

/** While one bed fills the screen, an emergency at another must still show. */
function refreshElsewhere() {
  const alarms =
    view === ward ? [] : [...beds.values()].filter((bed) => bed !== view.bed).flatMap((bed) => bed.ringing);
  const urgent = alarms
    .filter((alarm) => !alarm.acknowledged || alarm.priority === "high")
    .sort((a, b) => rankOf(b) - rankOf(a));
  const texts = urgent.map(
    ({ patient, alarm, priority }) => `${words.PRIORITY_MARKS[priority]} ${words.alarmName(alarm)} at ${patient}`,
  );
  show(top.elsewhere, urgent.length);
  if (top.elsewhere.textContent === texts.join("")) return;
  top.elsewhere.replaceChildren(
    ...urgent.map(({ patient, priority }, n) => {
      const chip = Object.assign(document.createElement("a"), {
        className: "alarm",
        href: addressOf(patient),
        textContent: texts[n],
      });
      setData(chip, "priority", priority);
      return chip;
    }),
  );
}

function paint() {
  requestAnimationFrame(paint);
  if (now() - paintedAt < FRAME_S) return;
  paintedAt = now();
  view.paint(paintedAt);
}

top.sound.onclick = () => {
  speaker.muted = top.sound.dataset.state === "on";
};
for (const gesture of ["click", "keydown"]) addEventListener(gesture, () => speaker.wake());
addEventListener("hashchange", () => {
  refresh();
  scrollTo(0, 0);
});
setInterval(refresh, REFRESH_MS);
refresh();
paint();
