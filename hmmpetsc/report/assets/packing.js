// Reading the arrays that report/packing.py has packed.
"use strict";

const ARRAY_TYPES = { u2: Uint16Array, u4: Uint32Array, f8: Float64Array };
// A rounded array holds 16-bit codes. The highest stands for NaN, and the others span the array's range.
const MISSING_CODE = 65535;
const GREATEST_CODE = MISSING_CODE - 1;
// Values that differ by less than this fraction count as equal, so that a map does not colour rounding errors.
const LEAST_RELATIVE_WIDTH = 1e-9;

function decodeBase64(text) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let index = 0; index < characters.length; index++) {
    bytes[index] = characters.charCodeAt(index);
  }
  return bytes;
}

// The values as a plain array, each times `scale`.
function unpack(packed, scale = 1) {
  const ArrayType = ARRAY_TYPES[packed.type];
  const numbers = new ArrayType(decodeBase64(packed.bytes).buffer);
  if (!packed.range) return Array.from(numbers, (value) => value * scale);

  const [low, high] = packed.range;
  return Array.from(numbers, (code) => {
    if (code === MISSING_CODE) return NaN;
    const value = low + ((high - low) * code) / GREATEST_CODE;
    return value * scale;
  });
}

// The range [low, high] that holds all values of some rounded arrays. Its width is never 0.
function commonRange(packedArrays) {
  const ends = packedArrays.flatMap((packed) => packed.range).filter((end) => end !== null);
  if (ends.length === 0) return [0, 1];
  const low = Math.min(...ends);
  const high = Math.max(...ends);
  const leastWidth = LEAST_RELATIVE_WIDTH * Math.max(Math.abs(low), 1);
  if (high - low > leastWidth) return [low, high];
  return [low - 0.5, high + 0.5];
}
