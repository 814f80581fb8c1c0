/** What the server sends. The originals are in hil_server/live/state.py, core/frame.py, drawing/ and web/. */

export type Phase = "starting" | "waiting" | "running" | "over" | "failed";
export type CarStatus = "waiting" | "live" | "coasting" | "off_route" | "lost";
export type Point = [number, number];

export interface RunInfo {
  id: string; number: number; name: string; algorithm: "paper" | "newton" | "eco"; unit: "g/km" | "Wh/km";
  step_s: number; duration_s: number | null; advice_start_s: number | null;
  min_kmh: number; max_kmh: number; compliance: number; cost_models: string[]; advisor: string | null;
  scenario_min_kmh: number; scenario_max_kmh: number; alternate_laps: number | null; alternate_minutes: number | null;
}

export interface Figures {
  t_s: number; advice_on: boolean; vehicles: number; left_out: number;
  mean_speed_kmh: number | null; km_per_s: number | null; consensus_kmh: number | null;
  cost_per_s: number | null; sumo_cost_per_s: number | null; fitted_cost_per_s: number | null; fitted_cost: number | null;
  lowest_kmh: number | null; highest_kmh: number | null; optimum_kmh: number | null; period: number | null;
}

export interface Car {
  id: string; status: CarStatus; source: string | null; speed_kmh: number | null; advice_kmh: number | null;
  limited_by: "limit" | "bend" | null; gap_m: number | null; gap_warning: boolean;
  fix_x_m: number | null; fix_y_m: number | null; tracking_error_m: number | null;
  sample_age_s: number | null; round_trip_s: number | null; fresh: boolean; private: boolean; passes: number;
  withheld: string | null; held_by: string | null; fix_problem: string | null; driver: string | null; lap: number | null;
  consumption_source: string | null; fuel_l: number | null; co2_kg: number | null; energy_kwh: number | null;
  measured_km: number | null; distance_km: number; cost_unit: "g/km" | "Wh/km" | null;
  cue: string | null; leader_real: boolean; obstructs: string | null; hazard: string | null; hazard_car: string | null;
  cost: number | null; sumo_cost: number | null; fitted_cost: number | null;
}

export interface Health {
  steps: number; overruns: number; tick_ms: number; recording: string | null; recording_failure: string | null;
  unsaved_samples: number;
}

export interface UploadHealth { unusable: number; warnings: string[]; }

export interface Screen { source: "client" | "phone"; red_flag: boolean | null; }

export interface State {
  phase: Phase; failure: string | null; stale: boolean; t_s: number; advice_on: boolean;
  run: RunInfo; health: Health; figures: Figures; cars: Car[]; connections: Record<string, string[]>;
  uploads: Record<string, UploadHealth>; red_flag: boolean; screens: Record<string, Screen[]>;
}

export interface HistoryPoint {
  figures: Figures;
  cars: Record<string, { speed_kmh: number | null; advice_kmh: number | null }>;
}

export interface RunEvent { t_s: number; kind: string; text: string; car: string | null; }

export interface Timeline { history: HistoryPoint[]; events: RunEvent[]; }

export interface FleetView {
  t_s: number; virtual: string; details: string; real: Record<string, Point>; signals: Record<string, string>;
}

export interface Update extends Timeline { v: number; state: State; fleet: FleetView | null; }

export interface Streets {
  lanes: { centre: Point[]; width_m: number; roadway: boolean }[];
  junctions: Point[][];
  signal_heads: { signal: string; index: number; bar: Point[] }[];
}

export interface RoadMap {
  route: Point[]; closed: boolean; length_m: number; lanes: number; zones: Point[][]; streets: Streets; left_hand: boolean;
}

export interface Access {
  role: "operator" | "viewer"; view_url: string; withheld_texts: Record<string, string>; source_texts: Record<string, string>;
}

export interface PairedCar {
  id: string; model: string; qr_code: string;
  display_url: string; uplink_url: string; torque_url: string; traccar_url: string; osmand_app_url: string;
  gpslogger_url: string;
}

export interface Listing {
  file: string; name: string; started_at: string | null; duration_s: number; size_bytes: number; ending: string | null;
  drivers: Record<string, string>; advisor: string | null;
}

export interface Recorded extends Timeline { listing: Listing; run: RunInfo; road: RoadMap; first_picture_s: number; }

export interface Moment { t_s: number; figures: Figures; cars: Car[]; fleet: FleetView; }
