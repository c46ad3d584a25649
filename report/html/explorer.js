// The explorer's controls: which series and which steps are shown.
const LEAST_CONTEXT = 30, FEWEST_STEPS = 6; // steps: on each side of an episode, and in view
let view = { series: 0, first: 0, last: 0, episode: null };

function sentence({ series, episode }) {
  if (!episode) {
    const count = table.all.filter((each) => each.series === series).length;
    return `${nameOf(series)}: ${count ? counted(count, "episode") : "no episode"} in the whole log.`;
  }
  const { grade, cause, size, first, last, readings } = episode, word = dated ? "" : `${log.clock.title} `;
  const off = size ? `, about ${measured(Math.abs(size), series)} too ${size > 0 ? "high" : "low"}` : "";
  const when = first === last ? `at ${word}${startOf(episode)}` : `from ${word}${startOf(episode)} to ${endOf(episode)}`;
  return `${nameOf(series)}: ${GRADES[grade]}${cause ? ` (${cause})` : ""}${off}, ${when} (${counted(readings, "reading")}).`;
}

async function show(change) {
  const wanted = (view = { ...view, ...change }), end = places.length - 1, width = log.channels.length;
  const length = Math.min(end, Math.max(FEWEST_STEPS, Math.round(view.last - view.first)));
  view.first = Math.max(0, Math.min(end - length, Math.round((view.first + view.last - length) / 2)));
  view.last = view.first + length;
  $("explorer").setAttribute("aria-busy", "true");
  const [own, ...others] = await Promise.all([view.series, ...log.neighbours[view.series][0]].map(loadSeries));
  if (view !== wanted) return; // a later click has overtaken this one
  $("sensor").selectedIndex = Math.floor(view.series / width);
  $("channel").selectedIndex = view.series % width;
  $("chosen").textContent = sentence(view);
  $("earlier").disabled = view.first === 0;
  $("later").disabled = view.last === end;
  $("zoom-out").disabled = length === end;
  markEpisode(view.episode);
  hideCursor();
  await drawDetail(own, others, view);
  await Plotly.relayout($("overview"), { shapes: viewShapes() });
  if (view === wanted) $("explorer").setAttribute("aria-busy", "false");
}

const showWhole = () => show({ first: 0, last: places.length - 1 });

function showEpisode(episode) {
  const context = Math.max(LEAST_CONTEXT * log.series[episode.series].spacing, (episode.last - episode.first) / 2);
  const first = Math.max(0, episode.first - context), last = Math.min(places.length - 1, episode.last + context);
  return show({ series: episode.series, first, last, episode });
}

async function reveal(showing) {
  await showing;
  $("viewer").scrollIntoView({ block: "nearest" });
}

function openCell(series, first, last) {
  const there = table.all.filter((e) => e.series === series && e.first <= last && e.last >= first);
  const [gravest] = there.sort((a, b) => b.grade - a.grade || b.readings - a.readings);
  const context = Math.max(LEAST_CONTEXT, 20 * (last - first + 1));
  hideTip();
  reveal(gravest ? showEpisode(gravest) : show({ series, first: first - context, last: last + context, episode: null }));
}

function listenToControls() {
  const plot = $("detail"), on = (id, type, listener) => $(id).addEventListener(type, listener);
  // Moves the ends of the view by these shares of its length.
  const move = (start, end) => () => {
    const length = view.last - view.first;
    show({ first: view.first + start * length, last: view.last + end * length });
  };
  const stepBy = (rows) => () => showEpisode(table.listed[table.listed.indexOf(view.episode) + rows]);
  const choose = () => show({ series: $("sensor").selectedIndex * log.channels.length + $("channel").selectedIndex, episode: null });
  on("sensor", "change", choose);
  on("channel", "change", choose);
  on("earlier", "click", move(-0.5, -0.5));
  on("later", "click", move(0.5, 0.5));
  on("zoom-in", "click", move(0.25, -0.25));
  on("zoom-out", "click", move(-0.5, 0.5));
  on("whole", "click", showWhole);
  on("previous-episode", "click", stepBy(-1));
  on("next-episode", "click", stepBy(1));
  on("fit-trusted", "change", () => show({}));
  on("neighbour-key", "click", ({ target }) => {
    const button = target.closest("button");
    if (button) show({ series: +button.value, episode: null });
  });
  on("detail", "pointermove", describeStep);
  on("detail", "pointerleave", hideCursor);
  addEventListener("scroll", hideCursor);
  // Plotly times clicks itself, and misses a double click that is slow or that follows a drag.
  on("detail", "click", ({ detail }) => {
    if (detail === 2) showWhole();
  });
  plot.on("plotly_doubleclick", showWhole); // the browser does not count taps
  plot.on("plotly_relayout", (change) => {
    const steps = draggedTo(plot, change);
    if (steps) show({ first: steps[0], last: steps[1] });
  });
}

async function startExplorer() {
  places = accumulate(await unpack(log.clock.intervals, Float64Array));
  overviewMarks = await unpack(log.overview.marks, Uint8Array);
  const episodes = await loadEpisodes();
  for (const name of log.sensors) add($("sensor"), "option", {}, name);
  for (const name of log.channels) add($("channel"), "option", {}, name);
  $("channel").hidden = log.channels.length === 1 && log.channels[0] === "value";
  startTable(episodes, (episode) => reveal(showEpisode(episode)), () => markEpisode(view.episode));
  orderRows();
  await drawOverview();
  await show({ series: episodes[0]?.series ?? overviewOrder[0], last: places.length - 1 });
  listenToOverview(openCell);
  listenToControls();
}

startExplorer().catch((error) => {
  Object.assign($("explorer-error"), { hidden: false, textContent: `This browser cannot draw the plots (${error}). result.csv has every reading.` });
  throw error;
});
