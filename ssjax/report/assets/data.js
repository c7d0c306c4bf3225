// Reads back what `_packing.py` and `_rows.py` wrote.

function inflated(block) {
  const text = atob(block.textContent);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate")));
}

/** Seven bits of a count to a byte, the lowest first. The eighth says that more follow. */
function countReader(bytes) {
  let at = 0;
  return () => {
    let count = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = bytes[at++];
      count += (byte & 127) * scale;
      if (!(byte & 128)) return count;
    }
  };
}

function readHistory(next, periods) {
  const scale = 10 ** next();
  const signed = next();
  const least = signed % 2 ? (1 - signed) / 2 : signed / 2;
  return Array.from({ length: periods }, () => {
    const rise = next();
    return rise ? (least + rise - 1) / scale : null;
  });
}

class Catalog {
  static async load() {
    const { about, columns } = await inflated(document.querySelector("script.rows")).json();
    return Object.assign(new Catalog(), about, { columns });
  }

  has(field) {
    return field in this.columns;
  }

  /** One row's fields. Those without a value are left out. */
  item(index) {
    const item = {};
    for (const [field, values] of Object.entries(this.columns)) {
      if (values[index] !== null) item[field] = values[index];
    }
    item.name = item.item ?? `Row ${item.row}`;
    item.calendar = this.calendars[item.calendar];
    item.isBacktest = item.calendar?.fitted < item.calendar?.labels.length;
    return item;
  }

  /** A row's recorded demand, with null where nothing was recorded, if the page holds it. */
  async history(index) {
    const place = Math.floor(index / this.rowsInABlock);
    const block = document.querySelectorAll("script.history")[place];
    if (!block || this.columns.calendar[index] === null) return null;
    const next = countReader(new Uint8Array(await inflated(block).arrayBuffer()));
    for (let row = place * this.rowsInABlock; ; row++) {
      const calendar = this.calendars[this.columns.calendar[row]];
      const history = calendar && readHistory(next, calendar.labels.length);
      if (row === index) return history;
    }
  }
}
