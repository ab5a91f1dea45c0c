const problem = document.getElementById("problem");
const boxes = [...document.querySelectorAll("#solver-list input")];

function show() {
  const hidden = new Set(boxes.filter(box => !box.checked).map(box => box.value));
  const chosen = problem?.value ?? "";
  document.body.classList.toggle("narrowed", chosen !== "" && boxes.length > 0);
  for (const part of document.querySelectorAll("[data-view]")) {
    part.hidden = part.dataset.view !== (chosen === "" ? "all" : "one");
  }
  for (const figure of document.querySelectorAll("[data-problem]")) {
    figure.hidden = figure.dataset.problem !== chosen;
  }
  for (const table of document.querySelectorAll("table")) {
    const header = [...table.tHead.rows[0].cells].map(cell => cell.textContent);
    const [solverAt, problemAt] = ["Solver", "Problem"].map(name => header.indexOf(name));
    if (solverAt < 0 && problemAt < 0) continue;
    for (const row of table.tBodies[0].rows) {
      row.hidden = hidden.has(row.cells[solverAt]?.textContent) ||
        (chosen !== "" && boxes.length > 0 && problemAt >= 0 && row.cells[problemAt].textContent !== chosen);
    }
  }
}

for (const control of [problem, ...boxes]) control?.addEventListener("change", show);
for (const button of document.querySelectorAll("[data-check]")) {
  button.addEventListener("click", () => {
    for (const box of boxes) box.checked = button.dataset.check === "all";
    show();
  });
}
show();
// A browser restores the controls after this script has run, when the reader comes back to the page.
addEventListener("pageshow", () => setTimeout(show));

for (const [name, [traces, layout]] of Object.entries(JSON.parse(document.getElementById("maps").textContent))) {
  Plotly.newPlot(name, traces, layout, {responsive: true, scrollZoom: false, displaylogo: false, displayModeBar: true,
    modeBarButtons: [["zoomIn2d", "zoomOut2d", "resetScale2d"]]});
}

const collator = new Intl.Collator(undefined, {numeric: true});
function value(text) {
  const [top, bottom = 1] = text.replaceAll(",", "").split("/").map(parseFloat);
  return top / bottom;
}
for (const th of document.querySelectorAll("th")) {
  th.addEventListener("click", () => {
    const body = th.closest("table").tBodies[0];
    const sign = th.ariaSort === "ascending" ? -1 : 1;
    for (const other of th.parentNode.children) other.ariaSort = null;
    th.ariaSort = sign > 0 ? "ascending" : "descending";
    const rows = [...body.rows].map(row => [row.cells[th.cellIndex].textContent, row]);
    // A missing number goes last in either direction.
    const byNumber = (a, b) => isNaN(a) - isNaN(b) || sign * (a - b) || 0;
    rows.sort(([a], [b]) => th.classList.contains("n") ? byNumber(value(a), value(b)) : sign * collator.compare(a, b));
    body.replaceChildren();
    for (const [, row] of rows) body.append(row);
  });
}
