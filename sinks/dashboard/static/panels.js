// The findings beside a bed's waveforms. Each panel says whether it applies, and refreshes itself.

import { fromTemplate, setData, setText, show } from "./dom.js";
import { HEIGHT_PX, Plot, Trend, dots, line } from "./plot.js";
import { NONE, adviceName, number, percent, rhythmName, sentence } from "./words.js";

const ADVICE_BUDGET_MS = 2000;
const TALL_PX = 375;

class Vitals {
  f = fromTemplate("vitals-panel");

  applies = (bed) => bed.hasBeats || bed.hasPulse;

  refresh(bed) {
    const { f } = this;
    show(f.heartBox, bed.hasBeats);
    show(f.pulseBox, bed.hasPulse);
    show(f.qtcBox, bed.latest.has("qt"));
    setText(f.heart, bed.fibrillating ? "VF" : number(bed.heartRate));
    setText(f.pulse, number(bed.pulseRate));
    setText(f.qtc, number(bed.qt("qtc_fridericia_ms")));
  }
}

class Advice {
  f = fromTemplate("advice-panel");

  applies = (bed) => bed.latest.has("shock_advice");

  refresh({ advice, outcome }) {
    const { f } = this;
    setText(f.advice, adviceName(advice));
    setData(f.advice, "advice", advice?.advice);
    setText(f.rhythm, rhythmName(advice));
    setText(f.reason, advice ? sentence(advice.reason) : "The last advice is too old to show.");
    this.gauge("probability", percent(advice?.probability), advice?.probability);
    show(f.outcomeBox, advice?.advice === "shock");
    this.gauge("outcome", percent(outcome?.probability), outcome?.probability);
    setText(f.amsa, outcome?.amsa_mv_hz == null ? "" : `AMSA ${number(outcome.amsa_mv_hz, 1)} mV·Hz`);
    const latency = (outcome ?? advice)?.latency_ms;
    this.gauge("latency", number(latency, latency < 10 ? 1 : 0, " ms"), latency / ADVICE_BUDGET_MS);
  }

  gauge(name, text, share) {
    setText(this.f[name], text);
    this.f[`${name}Bar`].value = share || 0;
  }
}

class Intervals {
  f = fromTemplate("interval-panel");
  plot = new Trend(this.f.plot, [dots("ecg"), dots("ppg"), dots("dim", false)], 200);

  applies = (bed) => bed.latest.has("beat") || bed.hasPulse;

  refresh(bed) {
    const { f } = this;
    const pulses = (status) =>
      bed.trends.pulse_rri.filter((each) => each.status === status).map((each) => [each.t, each.rri_ms]);
    this.plot.height = bed.latest.has("shock_advice") || innerWidth < 960 ? HEIGHT_PX : TALL_PX;
    this.plot.follow(bed, () => [
      bed.trends.beat.map((beat) => [beat.r, beat.rr_ms]),
      pulses("measured"),
      pulses("interpolated"),
    ]);
    show(f.ecgKey, bed.latest.has("beat"));
    show(f.ppgKey, bed.hasPulse);
    const [af, variability] = [bed.within("af", 90), bed.within("rri_variability", 90)];
    // The first variability comes a minute before the first verdict, and shows that the analysis is on.
    const waiting = variability && !bed.latest.has("af") ? "Collecting…" : NONE;
    setText(f.af, !af ? waiting : af.af === null ? "Unreadable" : af.af ? "Present" : "Absent");
    setData(f.af, "notable", af?.af);
    setText(f.cvrr, number(variability?.cvrr, 3));
    setText(f.powHf, variability?.pow_hf == null ? NONE : String(Number(variability.pow_hf.toPrecision(3))));
  }
}

class Qt {
  f = fromTemplate("qt-panel");
  plot = new Trend(this.f.plot, [dots("qt")], 80);

  applies = (bed) => bed.latest.has("qt");

  refresh(bed) {
    this.plot.follow(bed, () => [bed.trends.qt.map((qt) => [qt.r, qt.qtc_fridericia_ms])]);
    const fields = { qt: "qt_ms", fridericia: "qtc_fridericia_ms", bazett: "qtc_bazett_ms" };
    for (const [name, field] of Object.entries(fields)) setText(this.f[name], number(bed.qt(field), 0, " ms"));
  }
}

class Alternans {
  f = fromTemplate("alternans-panel");
  plot = new Plot(this.f.plot, {
    series: [line("ecg"), line("odd", [5, 3])],
    leastSpan: 100,
    xLabel: (ms) => `${ms} ms`,
    height: 130,
  });

  applies = (bed) => bed.latest.has("twa");

  refresh(bed) {
    const { f } = this;
    const twa = bed.within("twa", 30);
    const [drawn, measured] = [twa?.even_uv.length > 0, twa?.positive != null];
    show(f.plot, drawn);
    show(f.key, drawn);
    show(f.figures, measured);
    show(f.reason, !measured);
    setText(f.reason, twa?.reason ? sentence(twa.reason) : "No current result.");
    setText(f.lead, drawn ? `${twa.lead}, µV after R` : "");
    if (drawn)
      this.plot.draw(twa, () => [
        twa.even_uv.map((_, n) => twa.trace_start_ms + n * twa.trace_step_ms),
        twa.even_uv,
        twa.odd_uv,
      ]);
    if (!measured) return;
    setText(f.result, twa.positive ? "Positive" : "Negative");
    setData(f.result, "notable", twa.positive);
    setText(f.amplitude, `${number(twa.amplitude_uv)} ± ${number(twa.noise_uv)} µV`);
    setText(f.p, twa.p_value < 0.001 ? "< 0.001" : number(twa.p_value, 3));
  }
}

export const PANELS = [Vitals, Advice, Intervals, Qt, Alternans];
