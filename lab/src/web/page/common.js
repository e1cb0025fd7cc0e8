// What every part of the page uses. Text from the lab only ever becomes text nodes, never markup.

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// A button in a list, with a title and a line of detail.
export function entry(title, details, onClick) {
  const button = html("button", { class: "entry" }, html("b", {}, title), html("span", {}, ...details));
  button.onclick = onClick;
  return button;
}

// Calls the server. A refusal is thrown with the server's own words.
export async function call(name, body = {}) {
  const response = await fetch(name, { method: "POST", body: JSON.stringify(body) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

// The two halves of an end such as "s1:4".
export const nodeOf = (end) => end.split(":")[0];
export const portOf = (end) => end.split(":")[1];

export function rate(bitsPerSecond) {
  const [size, unit] = [[1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([size]) => bitsPerSecond >= size) ?? [1, ""];
  return `${Number((bitsPerSecond / size).toPrecision(3))} ${unit}bit/s`;
}

export const milliseconds = (ms) => `${ms.toFixed(ms < 100 ? 2 : 0)} ms`;

export const count = (number, one, many = `${one}s`) => `${number} ${number === 1 ? one : many}`;
