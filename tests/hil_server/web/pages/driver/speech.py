"""What the page's own modules make of a series of displays, ten a second."""

SHOW_AND_SAY = """async ([displays, mph, advises]) => {
  const readings = new (await import("/readings.js")).Readings();
  const voice = new (await import("/voice.js")).Voice();
  const spoken = [];
  let atS = 0;
  speechSynthesis.speak = ({text}) => spoken.push([atS, text]);
  const guides = displays.map((display, step) => {
    atS = step / 10;
    const guide = readings.update(display, !!display.red_flag, mph, atS);
    voice.update(guide, "Off route", atS, advises);
    return guide;
  });
  return [guides, spoken];
}"""


def shown_and_said(page, displays, mph=False, advises=True):
    """A guide for each display, and each sentence with its time."""
    return page.evaluate(SHOW_AND_SAY, [displays, mph, advises])
