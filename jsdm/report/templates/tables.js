// Sort a table by a heading, and filter its rows by text.
(() => {
  "use strict";
  const alphabet = new Intl.Collator(undefined, { numeric: true });

  function compare(a, b, sign) {
    const [x, y] = [a.dataset.value, b.dataset.value];
    if (x === undefined) return sign * alphabet.compare(a.textContent, b.textContent);
    if (x === "" || y === "") return (x === "") - (y === ""); // blanks stay last
    return sign * (Number(x) - Number(y));
  }

  function sortBy(heading) {
    const body = heading.closest("table").tBodies[0];
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const column = heading.cellIndex;
    body.append(...[...body.rows].sort((a, b) => compare(a.cells[column], b.cells[column], sign)));
  }

  function filter(box) {
    const words = box.value.toLowerCase().split(/[\s_]+/);
    for (const row of box.parentNode.querySelector("tbody").rows) {
      const text = [...row.cells].map((cell) => cell.textContent.toLowerCase()).join(" ");
      row.hidden = !words.every((word) => text.includes(word));
    }
  }

  for (const heading of document.querySelectorAll("th")) {
    heading.addEventListener("click", () => sortBy(heading));
  }
  for (const box of document.querySelectorAll(".table > input")) {
    box.addEventListener("input", () => filter(box));
  }
})();
