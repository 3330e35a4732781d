// Ticks and labels for numbers and dates. A date is a count of days from 1970, in UTC.

const DAY = 86400000;
const ROUNDING = 1e-8;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

// The same rule as the tables: three digits, or as many as show a tenth of `spread`.
function spellNumber(value, spread) {
  if (value === 0 || Math.abs(value) <= ROUNDING * spread) return "0";
  const magnitude = Math.floor(Math.log10(Math.abs(value)));
  const finest = spread > ROUNDING * Math.abs(value) ? Math.floor(Math.log10(spread)) - 1 : magnitude;
  const digits = Math.min(Math.max(3, magnitude - finest + 1), 10);
  if (magnitude <= -5 || magnitude >= 12) return value.toExponential(digits - 1);
  return value.toLocaleString("en-US", {
    minimumSignificantDigits: digits,
    maximumSignificantDigits: digits,
  });
}

function spellExactly(value, digits = 7) {
  const size = Math.abs(value);
  if (size && (size < 1e-4 || size >= 1e10)) return Number(value.toPrecision(digits)).toExponential();
  return (value + 0).toLocaleString("en-US", { maximumSignificantDigits: digits });
}

function spellDate(days) {
  const text = new Date(Math.round(days * 86400) * 1000).toISOString();
  return text.slice(0, -5).replace("T00:00:00", "").replace("T", " ");
}

function spellTime(time, axis) {
  if (time === null) return "";
  return axis === "Date" ? spellDate(time) : `${axis} ${spellExactly(time, 10)}`;
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, at) => (first + at) * step);
}

function numberTicks(low, high, most, smallestStep = 0) {
  const rough = Math.max((high - low) / most, smallestStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * (1 - 1e-9));
  return multiples(low, high, step).map((at) => ({ at, text: spellExactly(at, 12) }));
}

function dateTicks(low, high, most) {
  const rough = (high - low) / most;
  if (rough <= 14) {
    const steps = [1 / 1440, 1 / 288, 1 / 96, 1 / 24, 1 / 8, 1 / 4, 1 / 2, 1, 2, 7, 14, 28];
    // These labels are long, so they get more room.
    const step = steps.find((days) => days >= 1.3 * rough);
    const spell = (at) => (step < 1 && at % 1 ? spellDate(at).slice(11, 16) : spellDate(at));
    return multiples(low, high, step).map((at) => ({ at, text: spell(at) }));
  }
  const month = (days) => {
    const date = new Date(days * DAY);
    return 12 * date.getUTCFullYear() + date.getUTCMonth();
  };
  const years = numberTicks(0, (rough / 365) * 10, 10, 1)[1]?.at ?? 1;
  const step = [1, 2, 3, 6].find((months) => 30.5 * months >= rough) ?? 12 * years;
  return multiples(month(low), month(high), step)
    .map((count) => {
      const year = Math.floor(count / 12);
      const at = new Date(0).setUTCFullYear(year, count % 12, 1) / DAY;
      return { at, text: step < 12 ? `${MONTHS[count % 12]} ${year}` : `${year}` };
    })
    .filter((tick) => tick.at >= low);
}

function timeTicks(low, high, most, axis) {
  if (axis === "Date") return dateTicks(low, high, most);
  return numberTicks(low, high, most, axis === "Time" ? 0 : 1);
}
