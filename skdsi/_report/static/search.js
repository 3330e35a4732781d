// How well a name answers a search.

const NO_MATCH = 4;

// Every word must occur, in any order and case, and a * stands for anything. The grade is 0 for the
// whole name, 1 if each word is a whole part of it, as P1 is of WOPR:P1, 2 if each ends where a
// word or number does, as in P1-A, and 3 for the rest, such as P12.
function grader(query) {
  const typed = query.trim().toLowerCase();
  const words = typed.split(/\s+/).map((word) => word.split("*"));
  const occurs = (pieces, text) => {
    let from = 0;
    return pieces.every((piece) => {
      const at = text.indexOf(piece, from);
      from = at + piece.length;
      return at >= 0;
    });
  };
  // With a space at each boundary, a whole part is one that occurs between spaces.
  const tests = [/[\s:]+/g, /[^\p{L}\p{N}]+/gu].map((boundary) => {
    const spaced = (text) => text.replace(boundary, " ");
    const whole = words.map((pieces) => ` ${pieces.map(spaced).join("*").trim()} `.split("*"));
    return (text) => whole.every((pieces) => occurs(pieces, ` ${spaced(text)} `));
  });
  return (name) => {
    const text = name.toLowerCase();
    if (!typed || text === typed) return 0;
    if (!words.every((pieces) => occurs(pieces, text))) return NO_MATCH;
    return 1 + [...tests, () => true].findIndex((test) => test(text));
  };
}

// The items that match, as one list for each grade that has any, best first.
function matching(items, query, nameOf) {
  const [grade, grades] = [grader(query), Array.from({ length: NO_MATCH }, () => [])];
  for (const item of items) grades[grade(nameOf(item))]?.push(item);
  return grades.filter((each) => each.length);
}
