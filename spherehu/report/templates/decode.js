// Reads what explorer/encoding.py writes.

const ARRAYS = {
  uint8: Uint8Array,
  int16: Int16Array,
  uint32: Uint32Array,
  float32: Float32Array,
  float64: Float64Array,
};

/** The numbers of an array, which is decoded when it is first needed. */
function typed(encoded) {
  if (!encoded.decoded) {
    const text = atob(encoded.bytes);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    encoded.decoded = new ARRAYS[encoded.type](bytes.buffer);
  }
  return encoded.decoded;
}

/** One row of a table on a logarithmic scale. */
function logarithmicRow(table, row, length) {
  const power = typed(table.powers)[row];
  return Array.from(typed(table.codes).subarray(row * length, (row + 1) * length), (code) => {
    if (code === table.missing) return NaN;
    return Math.sign(code) * 2 ** (power + (Math.abs(code) - table.missing + 1) / table.steps);
  });
}

/** Unit vectors, from three bytes each. */
function directions(bytes) {
  const vectors = [];
  for (let i = 0; i < bytes.length; i += 3) {
    const code = bytes[i] | (bytes[i + 1] << 8) | (bytes[i + 2] << 16);
    const colatitude = ((code >> 12) / 4095) * Math.PI;
    const longitude = ((code & 4095) / 4096) * 2 * Math.PI;
    const ring = Math.sin(colatitude);
    vectors.push([ring * Math.cos(longitude), ring * Math.sin(longitude), Math.cos(colatitude)]);
  }
  return vectors;
}
