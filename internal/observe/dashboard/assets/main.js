// Asks the node how the fleet is doing, and hands the answers to the views.

import { adviceView } from "./advice.js";
import { get, repeat } from "./api.js";
import { connectionView } from "./connection.js";
import { fleetView } from "./fleet.js";
import { History } from "./history.js";
import { hottestView } from "./hottest.js";
import { locateForm } from "./locate.js";
import { purgeForm } from "./purge.js";
import { sitesView } from "./sites.js";
import { showTotals } from "./totals.js";
import { trafficView } from "./traffic.js";

const FLEET_INTERVAL = 1_000;
const HOTTEST_INTERVAL = 2_000;
const ADVICE_INTERVAL = 3_000;

const history = new History();
const state = { members: [], self: undefined, chosen: null, history };
const connection = connectionView();
const showTraffic = trafficView();
const memberViews = [fleetView(chooseSite), sitesView(chooseSite)];

function chooseSite(site) {
  state.chosen = site;
  for (const show of memberViews) show(state);
}

async function refresh() {
  // Counts are taken as the request arrives, though a silent peer may hold up the reply.
  const asked = Date.now();
  try {
    state.members = await get("v1/fleet");
    state.self ??= (await get("v1/status")).name;
  } catch (error) {
    state.self = undefined; // another node may come up at this address
    history.interrupt();
    connection.failed(error);
    return;
  }
  history.add(asked, state.members);
  connection.answered(state.self);
  showTotals(state.members);
  showTraffic(history);
  for (const show of memberViews) show(state);
}

async function recall() {
  const asked = Date.now();
  // Without the past, the charts only begin now. The outage shows in refresh.
  const { seconds } = await get("v1/history").catch(() => ({ seconds: [] }));
  history.recall(asked, seconds);
  showTraffic(history);
}

const locate = locateForm();
purgeForm();
showTraffic(history);
recall();
repeat(FLEET_INTERVAL, refresh);
repeat(HOTTEST_INTERVAL, hottestView(locate));
repeat(ADVICE_INTERVAL, adviceView(locate));
