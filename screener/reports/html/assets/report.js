"use strict";

const byId = (id) => document.getElementById(id);

function setUpRanking() {
  const PAGE = 25;
  const VERDICTS = ["error", "no_equilibrium", "unstable", "unproven", "violation", "secure"];
  const table = byId("rows"), body = table.tBodies[0], headings = [...table.tHead.rows[0].cells];
  const ranked = [...body.rows];
  const words = new Map(ranked.map((row) => [row, [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase()]));
  const collator = new Intl.Collator("en", { numeric: true });
  let rows = ranked, limit = PAGE, only = null;

  function matches(row) {
    if (only !== null) return row.cells[0].textContent === only;
    const verdict = byId("verdict").value, kind = byId("kind").value;
    const wanted = verdict === "not secure" ? row.dataset.verdict !== "secure" : !verdict || row.dataset.verdict === verdict;
    return wanted && (!kind || row.dataset.kind === kind) && words.get(row).includes(byId("find").value.trim().toLowerCase());
  }

  function show() {
    const found = rows.filter(matches), shown = found.slice(0, limit);
    body.replaceChildren();
    for (const row of shown) body.append(row);
    const of = found.length < rows.length ? `${found.length} that match, among ${rows.length}` : rows.length;
    byId("shown").textContent = `Showing ${shown.length} of ${of}.`;
    byId("more").hidden = found.length <= limit;
  }

  function sort(heading, column) {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of headings) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const keyed = ranked.map((row) => {
      const text = row.cells[column].textContent;
      if (column === 1) return [VERDICTS.indexOf(row.dataset.verdict), row];
      return [heading.classList.contains("n") ? parseFloat(text.replace("−", "-").replaceAll(",", "")) : text, row];
    });
    // Blanks go last in either direction.
    keyed.sort(([a], [b]) => (typeof a === "string" ? sign * collator.compare(a, b) : isNaN(a) - isNaN(b) || sign * (a - b) || 0));
    rows = keyed.map(([, row]) => row);
    show();
  }

  headings.forEach((heading, column) => heading.addEventListener("click", () => sort(heading, column)));
  for (const id of ["find", "verdict", "kind"]) {
    byId(id).addEventListener("input", () => {
      [only, limit] = [null, PAGE];
      show();
    });
  }
  byId("more").addEventListener("click", () => {
    limit *= 8;
    show();
  });
  document.addEventListener("click", (event) => {
    const id = event.target.closest("[data-id]")?.dataset.id;
    if (id === undefined) return;
    byId("find").value = only = id;
    byId("verdict").value = byId("kind").value = "";
    show();
    byId("ranking").scrollIntoView();
  });
  show();
}

function setUpMap() {
  const map = byId("feeder"), view = map.viewBox.baseVal, whole = { width: view.width, height: view.height };

  function place(x, y, shrink) {
    const width = whole.width * shrink, height = whole.height * shrink;
    view.x = Math.max(0, Math.min(x - width / 2, whole.width - width));
    view.y = Math.max(0, Math.min(y - height / 2, whole.height - height));
    Object.assign(view, { width, height });
    map.style.setProperty("--shrink", shrink);
  }

  function move(dx, dy, zoom) {
    const shrink = Math.min(1, Math.max(1 / 64, view.width / whole.width / zoom));
    place(view.x + view.width / 2 + dx, view.y + view.height / 2 + dy, shrink);
  }

  byId("zoom-in").addEventListener("click", () => move(0, 0, 2));
  byId("zoom-out").addEventListener("click", () => move(0, 0, 1 / 2));
  let dragged = 0;
  map.addEventListener("pointerdown", () => (dragged = 0));
  map.addEventListener("pointermove", (event) => {
    if (!event.buttons) return;
    const scale = view.width / map.clientWidth;
    dragged += Math.abs(event.movementX) + Math.abs(event.movementY);
    move(-event.movementX * scale, -event.movementY * scale, 1);
  });
  map.addEventListener("click", (event) => dragged > 4 && event.stopPropagation());
}

document.body.classList.add("live");
setUpRanking();
setUpMap();
