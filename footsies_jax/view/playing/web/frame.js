// Messages to the page that frames this one. `origin` is the address's, or null for the page's own.

// A file has no origin to name, but only another file can frame it.
const OWN = location.protocol === "file:" ? "*" : location.origin;

export const isFramed = parent !== window;
export const post = (message, origin) => isFramed && parent.postMessage(message, origin ?? OWN);

export function isHeard(origin) {
  const target = origin ?? OWN;
  return isFramed && (target === "*" || target === (parentOrigin() ?? origin));
}

// Whom the rounds played here are for, even while the address does not name it.
export const audience = (origin) => (isFramed ? parentOrigin() ?? origin : null);

// Any site can frame this page and guess an id, so another site gets only the rounds played for it.
export const mayHear = (origin, playedFor) => [null, location.origin, playedFor].includes(origin);

// Undefined if it is another origin, and the browser does not say which.
function parentOrigin() {
  try {
    return parent.location.origin;
  } catch {
    const told = location.ancestorOrigins?.[0];
    return told === "null" ? undefined : told;
  }
}
