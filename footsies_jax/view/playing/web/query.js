// The parameters of a link that people and recruiting sites have pasted together.
// What can mean only one thing is read. What might be a setting, and is not, is an error.

// Names are in lower case. Only values that are asked for are checked, as the rest belong to other sites.
export function readQuery(settings) {
  const known = settings.join("|");
  // A site that adds its own parameters may begin them with a second "?".
  const search = location.search.replace(new RegExp(`\\?(?=[\\w.-]+=|(${known})(&|$))`, "gi"), "&");
  const buried = new RegExp(`(${known})=|[&;?#, ]hide\\b`, "i");
  const whole = (text) => {
    if (buried.test(text)) throw new Error(`The address is damaged at "${text}". Put a plain & between its parts.`);
    return text;
  };
  whole(location.hash);

  const plain = (name) => whole(name.toLowerCase().replace(/^(amp;)+/, "").trim());
  const parts = [...new URLSearchParams(search)].map(([name, value]) => [plain(name), value]);
  const names = parts.map(([name]) => name);
  return {
    names,
    has: (name) => names.includes(name),
    get(wanted) {
      const [value, other] = new Set(parts.filter(([name]) => name === wanted).map(([, value]) => whole(value)));
      if (other !== undefined) throw new Error(`The address has two values for ${wanted}.`);
      return value;
    },
  };
}

// Other names belong to other sites, unless they are like one of the `missing` settings.
export function checkSpelling(others, missing) {
  for (const name of others) {
    const words = [name, ...name.match(/[a-z]+/g) ?? []];
    const [meant] = words.flatMap((word) => missing.filter((setting) => isLike(word, setting)));
    if (meant) throw new Error(`The address has "${name}", which is not a setting. Did you mean ${meant}?`);
  }
}

// A slip of the hand seldom changes the first letter, and "component" is no "opponent".
const isLike = (word, setting) => word.startsWith(setting) || (word[0] === setting[0] && isNear(word, setting));

// Whether `slips` letters added, dropped, changed or swapped turn one word into the other.
function isNear(a, b, slips = Math.max(a.length, b.length) > 5 ? 2 : 1) {
  if (a === b) return true;
  if (a[0] === b[0]) return isNear(a.slice(1), b.slice(1), slips);
  const skips = [[1, 0], [0, 1], [1, 1], ...(a[0] === b[1] && a[1] === b[0] ? [[2, 2]] : [])];
  return slips > 0 && skips.some(([i, j]) => isNear(a.slice(i), b.slice(j), slips - 1));
}
