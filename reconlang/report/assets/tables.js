// A long table keeps its rows as data, and shows those that match a search, a page at a time.
for (const box of document.querySelectorAll(".long")) {
  const { rows, flagged, classes } = JSON.parse(box.querySelector(".rows").textContent);
  const [search, body, more] = ["input", "tbody", "button"].map((tag) => box.querySelector(tag));
  const page = body.rows.length;
  let shown = page;

  const draw = () => {
    const wanted = search.value.trim().toLowerCase();
    const matches = [...rows.keys()].filter((i) => !wanted || rows[i].some((cell) => cell.toLowerCase().includes(wanted)));
    body.replaceChildren();
    for (const i of matches.slice(0, shown)) {
      const row = body.insertRow();
      row.className = i < flagged ? "flagged" : "";
      rows[i].forEach((text, j) => Object.assign(row.insertCell(), { textContent: text, className: classes[j] }));
    }
    more.hidden = matches.length <= shown;
    more.textContent = `Show more of ${matches.length.toLocaleString("en")}`;
  };
  search.addEventListener("input", () => { shown = page; draw(); });
  more.addEventListener("click", () => { shown *= 3; draw(); });
  draw();
}
