// Builds the page's elements. Every text reaches the page as text, and never as markup.

export const $ = (id) => document.getElementById(id);

// The tag may have classes, as in `p.aside`.
export function element(tag, ...children) {
  const [name, ...classes] = tag.split(".");
  const made = document.createElement(name);
  made.classList.add(...classes);
  made.append(...children);
  return made;
}

export const link = (href, ...children) => Object.assign(element("a", ...children), { href });
export const option = (value, text = value) => Object.assign(element("option", text), { value });
export const button = (tag, text, onclick) => Object.assign(element(tag, text), { type: "button", onclick });
export const row = (cells, tag = "td") => element("tr", ...cells.map((cell) => element(tag, cell)));
export const counted = (count, noun) => `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;

// A message in parts, with what it has between backticks set as code.
export const withCode = (message) => message.split(/`([^`]+)`/).map((part, n) => (n % 2 ? element("code", part) : part));

// A screen reader says a status again whenever it is set, and setting it ends a selection.
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

export const warningItems = (warnings) => warnings.map(({ code, message }) => element("li", element("strong", code), " ", ...withCode(message)));

// A table as the service describes it, which scrolls by itself on a narrow screen.
export function described({ title, columns, rows }) {
  if (!rows.length) return [element("p", title)];
  const lines = [row(columns.map(({ head }) => head), "th"), ...rows.map((cells) => row(cells))];
  for (const line of lines) columns.forEach(({ is_text }, n) => line.cells[n].classList.toggle("number", !is_text));
  const frame = Object.assign(element("div.wide", element("table", ...lines)), { tabIndex: 0 });
  return [element("h2", title), frame];
}
