// Turning values on a plane into images. Triangles are painted into pixels here, which keeps the file small.
//
// A box is [[left, right], [bottom, top]], in metres. A flat array of pixels holds one column after the other.
// An image is what Plotly's heat map takes: the pixels' borders x and y, and their values z[row][column].
"use strict";

const PAINTED_PIXELS = 200000;
// A longer, thinner plane is stretched to this aspect. _MAX_ASPECT in report/planes.py is the same.
const MAX_ASPECT = 4;
// A pixel on the side between two triangles must not fall between them by rounding.
const INSIDE_TOLERANCE = 1e-9;

function clamp(value, least, most) {
  return Math.min(Math.max(value, least), most);
}

// Where a value lies in a range: 0 at its low end, and 1 at its high end.
function fractionOfRange(value, [low, high]) {
  return (value - low) / (high - low);
}

// The width over the height.
function trueAspect([[left, right], [bottom, top]]) {
  return (right - left) / (top - bottom);
}

function shownAspect(box) {
  return clamp(trueAspect(box), 1 / MAX_ASPECT, MAX_ASPECT);
}

// The count + 1 borders of so many equal parts of a range.
function evenEdges([low, high], count) {
  return Array.from({ length: count + 1 }, (_, index) => low + ((high - low) * index) / count);
}

function imageFromEdges(xEdges, yEdges, pixels) {
  const columns = xEdges.length - 1;
  const rows = yEdges.length - 1;
  const z = [];
  for (let row = 0; row < rows; row++) {
    z.push(Array.from({ length: columns }, (_, column) => pixels[column * rows + row]));
  }
  return { x: xEdges, y: yEdges, z };
}

function imageOfRaster([xRange, yRange], [columns, rows], pixels) {
  return imageFromEdges(evenEdges(xRange, columns), evenEdges(yRange, rows), pixels);
}

// A mesh's drawing is either a raster or triangles: see MeshSlice in report/mesh_slices.py.
function isRaster(drawing) {
  return drawing.shape !== undefined;
}

// The image of a field, whose values are at the drawing's pixels or at its nodes. It is NaN outside the mesh.
function imageOfField(drawing, box, values) {
  if (isRaster(drawing)) return imageOfRaster(box, drawing.shape, values);

  const columns = Math.round(Math.sqrt(PAINTED_PIXELS * shownAspect(box)));
  const rows = Math.round(PAINTED_PIXELS / columns);
  const [xRange, yRange] = box;
  const nodes = {
    x: inPixels(unpack(drawing.x), xRange, columns),
    y: inPixels(unpack(drawing.y), yRange, rows),
    values,
  };
  const pixels = new Float64Array(columns * rows).fill(NaN);
  for (const triangle of trianglesOf(drawing)) {
    paintTriangle(pixels, rows, nodes, triangle);
  }
  return imageOfRaster(box, [columns, rows], pixels);
}

// The three nodes of each of a drawing's triangles.
function trianglesOf(drawing) {
  const corners = unpack(drawing.triangles);
  const triangles = [];
  for (let first = 0; first < corners.length; first += 3) {
    triangles.push(corners.slice(first, first + 3));
  }
  return triangles;
}

// From metres to coordinates in which the centre of pixel i lies at i.
function inPixels(coordinates, range, pixelCount) {
  return coordinates.map((coordinate) => fractionOfRange(coordinate, range) * pixelCount - 0.5);
}

// Sets each pixel whose centre lies in the triangle of the nodes a, b and c, by linear interpolation.
function paintTriangle(pixels, rows, { x, y, values }, [a, b, c]) {
  const twiceArea = (x[b] - x[a]) * (y[c] - y[a]) - (x[c] - x[a]) * (y[b] - y[a]);
  const firstColumn = Math.ceil(Math.min(x[a], x[b], x[c]));
  const lastColumn = Math.floor(Math.max(x[a], x[b], x[c]));
  const firstRow = Math.ceil(Math.min(y[a], y[b], y[c]));
  const lastRow = Math.floor(Math.max(y[a], y[b], y[c]));
  for (let column = firstColumn; column <= lastColumn; column++) {
    for (let row = firstRow; row <= lastRow; row++) {
      const dx = column - x[a];
      const dy = row - y[a];
      const weightB = (dx * (y[c] - y[a]) - (x[c] - x[a]) * dy) / twiceArea;
      const weightC = ((x[b] - x[a]) * dy - dx * (y[b] - y[a])) / twiceArea;
      const weightA = 1 - weightB - weightC;
      if (Math.min(weightA, weightB, weightC) > -INSIDE_TOLERANCE) {
        pixels[column * rows + row] = weightA * values[a] + weightB * values[b] + weightC * values[c];
      }
    }
  }
}
