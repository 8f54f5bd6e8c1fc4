// Polls status.json and redraws. Names come from users, so they only ever become text nodes.

const POLL_MS = 2000;
const HISTORY_SECONDS = 300;
const IMAGES_DRAWN = 8;
const COLOURS = ["#3b7dd8", "#e8893a", "#2fa37a", "#a166d1", "#d9567b", "#20a4bf", "#a8991c",
  "#8b6b55", "#7286a3", "#6aab3a"];

const history = []; // {time, images: Map of name to {rate, share}}

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

function styled(node, style) {
  Object.assign(node.style, style);
  return node;
}

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const show = (id, ...children) => document.getElementById(id).replaceChildren(...children);
const note = (text) => element("p", "quiet", text);
const badge = (severity, text = severity) => element("span", `badge ${severity}`, text);
const count = (number) => (number == null ? "–" : Math.round(number).toLocaleString("en"));

// A heading that starts with ">" is a column of numbers.
function table(headings, rows, whenEmpty) {
  if (!rows.length) return note(whenEmpty);
  const row = (tag, cells) => element("tr", "", ...cells.map((cell, column) =>
    element(tag, headings[column].startsWith(">") ? "number" : "", ...[cell].flat())));
  return element("table", "", row("th", headings.map((heading) => heading.replace(">", ""))),
    ...rows.map((cells) => row("td", cells)));
}

// Gives each name a colour, which it keeps while the page is open.
function palette() {
  const given = new Map();
  return (name) => {
    if (!given.has(name)) given.set(name, COLOURS[given.size % COLOURS.length]);
    return given.get(name);
  };
}
const poolColour = palette();
const imageColour = palette();
const swatch = (colour) => styled(element("span", "swatch"), { background: colour });
const keyed = (colour, text) => element("span", "keyed", swatch(colour), text);

function size(bytes) {
  const power = Math.min(6, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return power ? `${(bytes / 1024 ** power).toFixed(1)} ${"KMGTPE"[power - 1]}iB` : `${count(bytes)} B`;
}

function duration(seconds) {
  if (seconds < 120) return `${Math.max(0, seconds).toFixed(0)} s`;
  return seconds < 7200 ? `${(seconds / 60).toFixed(0)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

function drawOverview(status) {
  const health = document.getElementById("health");
  health.className = `badge ${status.health}`;
  health.textContent = status.health === "ok" ? "all is well" : status.health;
  show("updated", `as of ${new Date(status.time * 1000).toLocaleTimeString()}`);
  show("plugins", ...status.plugins.filter((report) => report.plugin !== "settings").map((report) =>
    element("div", "", element("b", "", `${report.plugin} `), badge(report.health),
      note(report.summary))));
  show("findings", ...status.findings.filter((finding) => finding.severity !== "ok").map((finding) =>
    element("li", "", badge(finding.severity), ` ${finding.check}: ${finding.message} `,
      element("code", "quiet", finding.cure ? `→ ${finding.cure}` : ""))));
}

const fill = (pool) => (pool.used + pool.declared) / pool.size;

function fillBar(pool, af, rf) {
  const percent = (fraction) => `${Math.min(100, 100 * fraction)}%`;
  const part = (className, fraction) => styled(element("div", className),
    { width: percent(fraction), background: poolColour(pool.pool) });
  return element("div", "bar", part("declared", fill(pool)), part("", pool.used / pool.size),
    styled(element("div", "mark"), { left: percent(af) }),
    styled(element("div", "mark rf"), { left: percent(rf) }));
}

function tenantRow(tenant) {
  const names = tenant.path.split("/");
  const name = element("span", "indent", ...tenant.pools.map((pool) => swatch(poolColour(pool))),
    names.at(-1));
  name.title = tenant.path;
  return [styled(name, { marginLeft: `${(names.length - 1) * 18}px` }), tenant.pools.join(", "),
    tenant.pools.length ? size(tenant.used) : ""];
}

function drawPlacement({ af, rf, pools = [], tenants = [], tenant_count: total, moves = [] }, now) {
  show("pools", table(["Pool", "Class", "Fill", ">", ">Of"], pools.map((pool) =>
    [keyed(poolColour(pool.pool), pool.pool), pool.class, fillBar(pool, af, rf),
      `${count(100 * fill(pool))}%`, size(pool.size)]), "No pools."),
  pools.length ? note(`Plans fill to the grey mark (AF, ${count(100 * af)}%), and act beyond the ` +
    `red (RF, ${count(100 * rf)}%). Pale: declared, and not yet used.`) : "");
  show("moves", table(["Tenant", "To", "State", ">For", "Mover"], moves.map((move) =>
    [move.tenant, keyed(poolColour(move.to), move.to), move.state, duration(now - move.started),
      move.mover ?? "none"]), "None."));
  show("tenants", table(["Tenant", "Pools", ">Used"], tenants.map(tenantRow), "No tenants."),
    total > tenants.length ? note(`And ${count(total - tenants.length)} more.`) : "");
}

// A round number at or above `value`.
function axisTop(value) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(value, 10)));
  return [1, 2, 4, 6, 8, 10].map((step) => step * unit).find((top) => top >= value);
}

function chart(names, now) {
  const [width, height, left, top, bottom] = [600, 200, 48, 8, 180];
  const span = Math.max(20, now - history[0].time);
  const highest = axisTop(Math.max(...history.flatMap(({ images }) =>
    names.flatMap((name) => [images.get(name)?.rate ?? 0, images.get(name)?.share ?? 0]))));
  const x = (time) => width - 2 - (now - time) / span * (width - 2 - left);
  const y = (value) => bottom - value / highest * (bottom - top);
  const line = (name, key) => history.map(({ time, images }, index) => {
    const value = images.get(name)?.[key];
    const joined = history[index - 1]?.images.get(name)?.[key] != null;
    return value == null ? "" : `${joined ? "L" : "M"}${x(time)},${y(value)}h0`;
  }).join("");

  return shape("svg", { viewBox: `0 0 ${width} ${height}`, role: "img",
    "aria-label": "Each image's rate and its share, over time" },
  ...[0, highest / 2, highest].flatMap((value) => [
    shape("line", { x1: left, x2: width, y1: y(value), y2: y(value) }),
    shape("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, count(value))]),
  shape("text", { x: left, y: height - 4 }, `${duration(span)} ago`),
  shape("text", { x: width, y: height - 4, "text-anchor": "end" }, "now"),
  ...names.flatMap((name) => [
    shape("path", { d: line(name, "share"), stroke: imageColour(name), class: "target" }),
    shape("path", { d: line(name, "rate"), stroke: imageColour(name), class: "rate" })]));
}

function drawShares({ qos }, now) {
  const images = (qos?.images ?? []).map((image) =>
    ({ ...image, name: `${image.tenant ?? image.pool}/${image.image}`, share: image.share || null }));
  if (history.at(-1)?.time !== now) {
    history.push({ time: now, images: new Map(images.map((image) => [image.name, image])) });
  }
  while (history[0].time < now - HISTORY_SECONDS) history.shift();

  const wasActive = ({ name }) => history.some((then) => then.images.get(name)?.rate > 0);
  const drawn = images.filter(wasActive).slice(0, IMAGES_DRAWN)
    .sort((a, b) => a.name.localeCompare(b.name));
  if (!drawn.length) return show("shares", note("No image has I/O."));
  return show("shares", chart(drawn.map((image) => image.name), now),
    note("Standard operations a second, for the busiest images. Dashed: the share."),
    table(["Image", ">Rate", ">Share", ">Latency", "State"], drawn.map((image) =>
      [keyed(imageColour(image.name), image.name), count(image.rate), count(image.share),
        `${(image.latency_us / 1000).toFixed(1)} ms`, image.state])));
}

function alertRow(alert, now) {
  const value = alert.parameter.includes("rate") ? (rate) => `${size(rate)}/s`
    : (seconds) => `${count(seconds * 1000)} ms`;
  return [`${duration(now - alert.at)} ago`, alert.profile, alert.account, alert.parameter,
    value(alert.promised), value(alert.measured)];
}

function drawSwift({ rais, sla }, now) {
  const severity = (state) => ({ ok: "ok", down: "error" })[state] ?? "warning";
  show("clusters", table(["Cluster", "State", ">To repair", ">Oldest", "URL"],
    (rais?.clusters ?? []).map((cluster) => [cluster.name,
      badge(severity(cluster.state), cluster.state + (cluster.repairing ? ", repairing" : "")),
      count(cluster.hints) + (rais.more_hints && cluster.hints ? "+" : ""),
      cluster.oldest_hint_seconds == null ? "–" : duration(cluster.oldest_hint_seconds),
      cluster.url]), "No clusters."));
  const alerts = (sla?.instances ?? []).flatMap((instance) => instance.alerts)
    .sort((a, b) => b.at - a.at).slice(0, 6);
  show("alerts", table(["When", "Profile", "Account", "Parameter", ">Promised", ">Measured"],
    alerts.map((alert) => alertRow(alert, now)), "None."));
}

async function refresh() {
  try {
    const response = await fetch("status.json");
    const status = await response.json();
    const details = (plugin) => status.plugins.find((each) => each.plugin === plugin)?.details ?? {};
    drawOverview(status);
    drawPlacement(details("placement"), status.time);
    drawShares(details("qos"), status.time);
    drawSwift(details("swift"), status.time);
    document.body.className = "";
  } catch (error) {
    document.body.className = "stale";
    Object.assign(document.getElementById("health"),
      { className: "badge error", textContent: `out of date: ${error.message}` });
  }
  setTimeout(refresh, POLL_MS);
}

refresh();
