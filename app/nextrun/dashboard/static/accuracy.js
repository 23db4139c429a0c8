// How far to trust the emulator: its error against the number of results, and the leave-one-out test.

import { json } from "./api.js";
import { byId, element, fill } from "./dom.js";
import { follower } from "./live.js";
import { axis, clear, colour, draw, extent, logTicks, tip, whiskers } from "./plot.js";
import { counted, measured, number, percent } from "./words.js";

// Whiskers are slow to draw, and more than this many hide each other.
const MOST_WHISKERS = 300;

export function history() {
  let view;
  const follow = follower(async () => showHistory(view));
  return (latest) => {
    view = latest;
    follow(JSON.stringify([view.subject, view.report, view.session.stop, view.session.reason]));
  };
}

function showHistory({ session, report }) {
  const [node, target] = [byId("history"), session.stop.target_error];
  const known = report?.estimated_error != null;
  fill(byId("findings"), known && report.findings.map((finding) => element("li", finding)));
  fill(byId("outlook"), known && outlook(session, report));
  if (!known) return clear(node, "No estimate yet.");

  const curve = (name, entries, line, mode) => ({
    name,
    mode,
    x: entries.map(({ results }) => results),
    y: entries.map(({ error }) => error),
    hovertext: entries.map(({ results, error }) => tip(`${name}: ${percent(error)} at ${counted(results, "result")}`)),
    line,
    marker: { size: 5 },
  });
  const ahead = [report.history.at(-1), ...report.forecast];
  const traces = [
    curve("estimate", report.history, { color: colour("accent"), width: 2 }, "lines+markers"),
    curve("forecast", ahead, { color: colour("accent"), width: 1.5, dash: "dot" }, "lines"),
  ];
  if (target) {
    const ends = [0, ahead.at(-1).results].map((results) => ({ results, error: target }));
    traces.push(curve("target", ends, { color: colour("good"), width: 1.5, dash: "dash" }, "lines"));
  }
  const range = extent(traces.flatMap(({ y }) => y).filter((error) => error > 0));
  return draw(node, `Estimated error against results, now ${percent(report.estimated_error)}`, traces, {
    xaxis: axis({ name: "results" }, [0, ahead.at(-1).results], 0.015),
    yaxis: { ...axis({ name: "error", scale: "log" }, range), tickformat: ".2~p", ...logTicks(range, percent) },
  });
}

function outlook({ stop, reason }, { runs_needed: needed, forecast }) {
  if (!stop.target_error) {
    const far = forecast.at(-1);
    return (
      far && `At this pace, ${counted(far.results, "result")} would bring the error to about ${percent(far.error)}.`
    );
  }
  const target = `The target of ${percent(stop.target_error)}`;
  if (needed === 0 || reason === "target_error") return `${target} is met.`;
  if (needed == null) return `${target} is out of reach at this pace.`;
  return `${target} should be met, with a safe margin, in about ${counted(needed, "more run")}.`;
}

export function validation(path) {
  let view;
  let shown;
  const follow = follower(async () => {
    const { output } = view;
    const answer = await json(`${path}/validation`, { output: output.name });
    if (output.name === view.output.name) await showValidation(output, answer);
  }, withhold);
  return (latest) => {
    view = latest;
    if (!view.fitted) return withhold("No results yet.");
    if (shown !== view.output.name) withhold("Testing the emulator…");
    shown = view.output.name;
    follow(view.subject, view.version);
  };
}

function withhold(message) {
  clear(byId("validation"), message);
  fill(byId("verdict"));
  fill(byId("test"));
}

function showValidation(output, { points, rejected, verdict }) {
  const flagged = ({ tested, observed, low, high }) => tested && (observed < low || observed > high);
  const missed = `Its intervals fail the leave-one-out test at ${points.filter(flagged).length} of ${counted(points.length, "run")}.`;
  byId("test").className = rejected ? "mark doubt" : "mark good";
  fill(byId("test"), rejected ? missed : "Its intervals pass the leave-one-out test.");
  fill(byId("verdict"), verdict);

  const stride = Math.ceil(points.length / MOST_WHISKERS);
  const barred = points.filter((point, at) => at % stride === 0);
  const column = (some, key) => some.map((point) => point[key]);
  const dots = (some, marker) => ({
    mode: "markers",
    x: column(some, "observed"),
    y: column(some, "predicted"),
    hovertext: some.map(({ run, observed, predicted, low, high }) =>
      tip(
        `run ${run}`,
        `observed ${measured(number(observed), output)}`,
        `predicted ${number(predicted)} (${number(low)} to ${number(high)})`,
      ),
    ),
    marker,
  });
  const range = extent([...column(points, "observed"), ...column(points, "predicted")]);
  const intervals = whiskers(...["predicted", "low", "high"].map((key) => column(barred, key)), colour("pale"));
  const traces = [
    { mode: "lines", x: range, y: range, line: { color: colour("muted"), width: 1 } },
    { ...dots(barred, { opacity: 0 }), hovertext: null, error_y: intervals },
    {
      ...dots(
        points.filter((point) => !flagged(point)),
        { color: colour("accent"), size: stride > 2 ? 3 : 5.5, opacity: 0.8 },
      ),
      name: stride > 1 ? `run (interval on 1 in ${stride})` : "run, with its interval",
    },
    { ...dots(points.filter(flagged), { color: colour("bad"), size: 8, symbol: "diamond" }), name: "too far off" },
  ];
  return draw(byId("validation"), `Leave-one-out predictions of ${output.name} against the results`, traces, {
    xaxis: axis({ ...output, name: `observed ${output.name}` }, range),
    yaxis: axis({ ...output, name: `predicted ${output.name}` }, range),
  });
}
