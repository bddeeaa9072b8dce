// Builds elements. A string always becomes a text node or an attribute's value, never markup.

const SVG = "http://www.w3.org/2000/svg";

/** `h("p.note", {title: "x", onclick}, child, [more])`. The attributes are optional. */
export function h(selector, ...content) {
  return build((tag) => document.createElement(tag), selector, content);
}

/** The same for SVG. */
export function s(selector, ...content) {
  return build((tag) => document.createElementNS(SVG, tag), selector, content);
}

/** Replaces an element's children. Null, undefined and false are left out, so `condition && child` works. */
export function fill(element, ...children) {
  const shown = children.flat(Infinity).filter((child) => child != null && child !== false);
  element.replaceChildren(...shown);
  return element;
}

let lastId = 0;

export function uniqueId() {
  return `id-${++lastId}`;
}

function build(create, selector, content) {
  const [tag, ...classes] = selector.split(".");
  const element = create(tag);
  if (classes.length) element.classList.add(...classes);
  const attributes = content[0]?.constructor === Object ? content.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (value == null || value === false) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "class") element.setAttribute(name, [...classes, value].join(" "));
    else element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, content);
}
