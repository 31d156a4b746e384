// The page's data and elements. Text from users only ever goes into `textContent`.

export const $ = (selector, within = document) => within.querySelector(selector);
export const $$ = (selector, within = document) => [...within.querySelectorAll(selector)];
export const data = JSON.parse($("#data").textContent);

// Leaves the element alone if it can, since most text stays the same from frame to frame.
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function append(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}
