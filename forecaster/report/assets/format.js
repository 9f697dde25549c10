// Numbers and days as text. A day is an ISO string, and is never shifted by the reader's time zone.

const DAY = 86400000;
const NONE = "–";

const fixed = (value, digits) =>
  value == null ? NONE : value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
const money = (value) => fixed(value, 2);
const chance = (value) => (value != null && value < 0.005 ? "under 1%" : percent(value, 0));
const compact = (value) => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
const counted = (count, noun) => `${amount(count)} ${noun}${count === 1 ? "" : "s"}`;
const sum = (values) => values.reduce((total, value) => total + value, 0);
const figure = (key) => (row) => amount(row[key]);
const distinct = (values) => [...new Set(values)];

function amount(value) {
  const size = Math.abs(value);
  return fixed(value, Number.isInteger(value) || size >= 100 ? 0 : size >= 1 ? 1 : size >= 0.01 ? 2 : 3);
}

/** What falls short of 100% is never shown as that. */
function percent(value, digits = 1) {
  if (value == null) return NONE;
  const text = fixed(100 * value, digits);
  return Number(text) === 100 && value < 1 - 1e-6 ? percent(value, digits + 1) : `${text}%`;
}

function signed(value, format = amount) {
  if (value == null) return NONE;
  const text = format(Math.abs(value));
  return /[1-9]/.test(text) ? `${value < 0 ? "−" : "+"}${text}` : text;
}

const dayWriter = (parts) => {
  const writer = new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", day: "numeric", month: "short", ...parts });
  return (day) => (day ? writer.format(new Date(day)).replace(",", "") : NONE);
};
const [yearlessDay, longDay] = [dayWriter({}), dayWriter({ year: "numeric" })];
const shortDay = (day) => (day?.startsWith(period.year) ? yearlessDay : longDay)(day);
const fullDay = dayWriter({ weekday: "short", year: "numeric" });
const monthName = dayWriter({ day: undefined, month: "long", year: "numeric" });
const spanOf = (first, last) => distinct([first, last]).map(first.slice(0, 4) === last.slice(0, 4) ? shortDay : longDay).join(" to ");
const moment = (stamp) => `${shortDay(stamp.slice(0, 10))}, ${stamp.slice(11, 16)} UTC`;

const daysBetween = (from, to) => Math.round((Date.parse(to) - Date.parse(from)) / DAY);
/** What the forecasts are by. The page sets it from the overview, before it draws anything. */
const period = { unit: "day", label: 0, due: 1, year: "" };
const PERIOD_DAYS = { day: 1, week: 7, month: 30.437 };
const capitalised = (word) => word[0].toUpperCase() + word.slice(1);
const periodsBetween = (from, to) => Math.round(daysBetween(from, to) / PERIOD_DAYS[period.unit]);

/** The date of the period that is `count` periods after the one dated `day`. */
function shifted(day, count) {
  const moved = new Date(day);
  if (period.unit !== "month") moved.setUTCDate(moved.getUTCDate() + count * PERIOD_DAYS[period.unit]);
  else if (period.label < 0) moved.setUTCMonth(moved.getUTCMonth() + count + 1, 0);
  else moved.setUTCMonth(moved.getUTCMonth() + count);
  return moved.toISOString().slice(0, 10);
}

const daysLater = (day, count) => new Date(Date.parse(day) + count * DAY).toISOString().slice(0, 10);

function firstDayOf(day) {
  if (period.unit === "month") return `${day.slice(0, 8)}01`;
  return period.unit === "day" ? day : daysLater(day, period.label < 0 ? -6 : -period.label);
}

const lastDayOf = (day) => daysLater(firstDayOf(shifted(day, 1)), -1);
const periodsSpan = (first, last) => spanOf(firstDayOf(first), lastDayOf(last));

/** A week is its span, and a month its name. */
function periodName(day, ofDay = fullDay) {
  if (!day || period.unit === "day") return ofDay(day);
  return period.unit === "month" ? monthName(day) : periodsSpan(day, day);
}

/** The dates from `from` to `to` periods after `day`. */
const daysAround = (day, from, to) => Array.from({ length: to - from + 1 }, (_, i) => shifted(day, from + i));

const bandName = ({ horizon_from: from, horizon_to: to }) =>
  capitalised(from === to ? `${period.unit} ${from}` : `${period.unit}s ${from}–${to}`);
