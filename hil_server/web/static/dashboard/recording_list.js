/** The dialog that lists the recordings, with their playback and downloads. */

/** @import { Tone } from "./dom.js" */
/** @import { LiveRun } from "./live_run.js" */
/** @import { Playback } from "./playback.js" */
/** @import { Listing } from "./protocol.js" */
import { call, download } from "./api.js";
import { byId, make, typedById } from "./dom.js";
import { onUse, openDialog } from "./feedback.js";
import { clock, dateAndTime, fileSize } from "./format.js";

const DOWNLOADS = [
  ["Report", "report", ".html"],
  ["CSV", "export?format=csv", ".csv"],
  ["GPX", "export?format=gpx", ".gpx"],
  ["FCD", "export?format=fcd", ".fcd.xml"],
];

/**
 * @param {Listing} listing
 * @param {LiveRun} live
 * @returns {[string, Tone]}
 */
function endingOf({ ending, file }, live) {
  if (ending !== null) return ending === "finished" ? ["Finished", ""] : ["Failed", "bad"];
  return file === live.state?.health.recording ? ["Recording", "good"] : ["Cut short", "warn"];
}

/**
 * @param {Listing} listing
 * @param {LiveRun} live
 * @param {Playback} playback
 */
function rowOf(listing, live, playback) {
  const { file } = listing;
  /** @type {(label: string, work: () => Promise<unknown>) => HTMLElement} */
  const button = (label, work) => {
    const made = make("button", { class: "small", "aria-label": `${label}: ${file}` }, label);
    onUse(made, work);
    return made;
  };
  const play = button("Play back", async () => {
    await playback.open(file);
    typedById("recordings", HTMLDialogElement).close();
    byId("play").focus();
  });
  play.classList.add("primary");
  const downloads = DOWNLOADS.map(([label, route, suffix]) =>
    button(label, () =>
      download(`recordings/${encodeURIComponent(file)}/${route}`, file.replace(/\.[^.]*$/, "") + suffix),
    ),
  );
  const facts = [
    dateAndTime(listing.started_at),
    `${clock(listing.duration_s)} long`,
    fileSize(listing.size_bytes),
  ];
  const [ending, tone] = endingOf(listing, live);
  return make(
    "li",
    {},
    make(
      "div",
      { title: file },
      make("h3", {}, listing.name || file),
      make("p", { class: "muted" }, facts.join(" · ")),
    ),
    make("span", { class: "pill", "data-tone": tone }, ending),
    make("span", { class: "recording-actions" }, play, ...downloads),
  );
}

/**
 * @param {LiveRun} live
 * @param {Playback} playback
 */
export function setUpRecordingList(live, playback) {
  onUse(byId("open-recordings"), async () => {
    /** @type {Listing[]} */
    const listings = await call("GET", "recordings");
    byId("recording-list").replaceChildren(...listings.map((listing) => rowOf(listing, live, playback)));
    openDialog("recordings");
  });
}
