// Loads translated JAX functions, and does their array operations. Arrays are flat and never changed.

const ARRAYS = { u1: Uint8Array, i4: Int32Array, u4: Uint32Array, f4: Float32Array };

export async function inflate(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer();
}

// The functions of a `Module.source`.
export async function link({ layout, constants, define }) {
  const buffer = await inflate(constants);
  let end = 0;
  const arrays = layout.map(([kind, bytes]) => new ARRAYS[kind](buffer.slice(end, (end += bytes))));
  return define(operations, arrays);
}

function fill(length, element) {
  const result = new Array(length);
  for (let i = 0; i < length; i++) result[i] = element(i);
  return result;
}

// Numbers and arrays, end to end.
function join(parts) {
  const result = [];
  for (const part of parts) {
    if (typeof part !== "object") result.push(part);
    else for (let i = 0; i < part.length; i++) result.push(part[i]);
  }
  return result;
}

const row = (x, index, length) => x.slice(index * length, (index + 1) * length);
const byRow = (x, length, of) => fill(x.length / length, (index) => of(row(x, index, length)));

// A negative position is outside the array.
function take(x, positions, outside) {
  const result = new Array(positions.length);
  for (let i = 0; i < result.length; i++) result[i] = positions[i] < 0 ? outside : x[positions[i]];
  return result;
}

function put(x, positions, updates, combine) {
  const result = Array.from(x);
  positions.forEach((at, i) => {
    if (at >= 0) result[at] = combine(result[at], updates[i]);
  });
  return result;
}

// See indexing.py. `axes` holds the last start and the stride of each indexed axis.
function positions(indices, windowOf, atZero, axes, drops) {
  return fill(atZero.length, (i) => {
    let position = atZero[i];
    for (let axis = 0; axis < axes.length; axis++) {
      const [last, stride] = axes[axis];
      const index = indices[windowOf[i] * axes.length + axis];
      if (drops && (index < 0 || index > last)) return -1;
      position += Math.min(Math.max(index, 0), last) * stride;
    }
    return position;
  });
}

// [batches, m, length] and [batches, n, length] to [batches, m, n].
function matmul(left, right, batches, length) {
  [left, right] = [left, right].map((x) => (x instanceof Float32Array ? x : new Float32Array(x)));
  const [m, n] = [left.length / batches / length, right.length / batches / length];
  const result = new Float32Array(batches * m * n);
  for (let i = 0; i < batches * m; i++) {
    const first = Math.floor(i / m) * n;
    for (let j = 0; j < n; j++) {
      result[i * n + j] = dot(left, i * length, right, (first + j) * length, length);
    }
  }
  return result;
}

// Four sums, so that each addition need not wait for the one before.
function dot(x, i, y, j, length) {
  const end = i + length;
  let a = 0, b = 0, c = 0, d = 0;
  for (; i + 3 < end; i += 4, j += 4) {
    a += x[i] * y[j];
    b += x[i + 1] * y[j + 1];
    c += x[i + 2] * y[j + 2];
    d += x[i + 3] * y[j + 3];
  }
  for (; i < end; i++, j++) a += x[i] * y[j];
  return a + b + c + d;
}

const reduce = (x, length, combine) => byRow(x, length, (values) => values.reduce(combine));

function accumulate(x, length, combine) {
  let total;
  return fill(x.length, (i) => (total = i % length ? combine(total, x[i]) : x[i]));
}

const argBest = (x, length, sign) =>
  byRow(x, length, (row) => row.reduce((best, value, i) => (sign * value > sign * row[best] ? i : best), 0));

function argSort(x, length, sign) {
  const byValue = (i, j) => sign * (x[i] - x[j]) || 0;
  return join(byRow(fill(x.length, (i) => i), length, (positions) => positions.sort(byValue)));
}

const float = new Float32Array(1);
const bits = new Uint32Array(float.buffer);

function toBits(x) {
  float[0] = x;
  return bits[0];
}

function fromBits(word) {
  bits[0] = word;
  return float[0];
}

function bfloat16(x) {
  const word = toBits(x);
  return fromBits((word + 0x7fff + ((word >>> 16) & 1)) & 0xffff0000);
}

const roundAway = (x) => Math.sign(x) * Math.round(Math.abs(x));
const roundToEven = (x) => (Math.abs(x % 1) === 0.5 ? 2 * Math.round(x / 2) : Math.round(x));

// The series whose terms all have one sign, so that nothing cancels.
function erf(x) {
  if (Math.abs(x) > 5) return Math.sign(x);
  let sum = x;
  for (let n = 3, term = x; Math.abs(term) > 1e-12 * Math.abs(sum); n += 2) {
    term *= (2 * x * x) / n;
    sum += term;
  }
  return (2 / Math.sqrt(Math.PI)) * Math.exp(-x * x) * sum;
}

// Newton's method, which closes in from one side.
function inverseErf(y) {
  if (Math.abs(y) >= 1) return Math.abs(y) === 1 ? y * Infinity : NaN;
  let x = 0;
  for (let n = 0; n < 24; n++) x += ((y - erf(x)) * Math.exp(x * x) * Math.sqrt(Math.PI)) / 2;
  return x;
}

const keyOf = ([high, low]) => (BigInt(high >>> 0) << 32n) | BigInt(low >>> 0);
const keyWords = (key) => [Number(key >> 32n), Number(key & 0xffffffffn)];
const wrapKeys = (words) => byRow(words, 2, keyOf);
const ROTATIONS = [[13, 15, 26, 6], [17, 29, 16, 24]];

// Threefry-2x32 with 20 rounds, of the words 0 and `counter`.
function threefry(key, counter) {
  const words = keyWords(key);
  words.push(words[0] ^ words[1] ^ 0x1bd11bda);
  let [a, b] = [words[0], (counter + words[1]) | 0];
  for (let n = 1; n <= 5; n++) {
    for (const turn of ROTATIONS[(n - 1) % 2]) {
      a = (a + b) | 0;
      b = ((b << turn) | (b >>> (32 - turn))) ^ a;
    }
    a = (a + words[n % 3]) | 0;
    b = (b + words[(n + 1) % 3] + n) | 0;
  }
  return [a, b];
}

const foldIn = (key, word) => keyOf(threefry(key, word));
const streams = (keys, count) => fill(keys.length * count, (i) => threefry(keys[Math.floor(i / count)], i % count));
const split = (keys, count) => streams(keys, count).map(keyOf);
const randomBits = (keys, count, width) => streams(keys, count).map(([a, b]) => ((a ^ b) >>> 0) % 2 ** width);

const operations = {
  ...{ fill, join, row, take, put, positions, matmul, reduce, accumulate, argBest, argSort },
  ...{ toBits, fromBits, bfloat16, roundAway, roundToEven, erf, inverseErf },
  ...{ keyWords, wrapKeys, foldIn, split, randomBits },
};
