// An outside TSO for Node.js, which uses nothing of QuickFlex.
//
//     npm install && node least_import.js tcp://127.0.0.1:5555
//
// It asks each DSO for the corner of its region with the least import, and prints each reply.

import { Request, Subscriber } from "zeromq";

async function sendSetpoint(endpoint, region) {
  const corners = region.pieces?.flat() ?? region.firm ?? region.vertices;
  const [p_mw, q_mvar] = corners.reduce((best, corner) => (corner[0] < best[0] ? corner : best));
  const request = { schema: 1, type: "setpoint", dso: region.dso, time: region.time, p_mw, q_mvar };
  const socket = new Request({ receiveTimeout: 30000, linger: 0 });
  try {
    socket.connect(endpoint);
    await socket.send(JSON.stringify(request));
    const [reply] = await socket.receive();
    return JSON.parse(reply);
  } catch (error) {
    return { accepted: false, reason: `no reply: ${error.message}` };
  } finally {
    socket.close();
  }
}

const endpoint = process.argv[2] ?? "tcp://127.0.0.1:5555";
const host = endpoint.startsWith("ipc://")
  ? "tcp://127.0.0.1"
  : endpoint.slice(0, endpoint.lastIndexOf(":"));
const [heartbeats, unanswered, seen] = [new Map(), new Map(), new Map()];
const stream = new Subscriber();
stream.subscribe("region/", "heartbeat/");
stream.connect(endpoint);

for await (const [topic, text] of stream) {
  const message = JSON.parse(text);
  const { dso, run, seq } = message;
  if (topic.toString().startsWith("heartbeat/")) {
    heartbeats.set(dso, message);
    if ([...heartbeats.values()].every((beat) => beat.state === "finished")) break;
  } else if (seen.get(dso) !== `${run} ${seq}`) {
    // The current region comes again whenever another subscriber joins.
    seen.set(dso, `${run} ${seq}`);
    if (message.halfplanes.length > 0) unanswered.set(dso, message);
  }
  // The heartbeat of the same run says where the DSO takes requests.
  const [region, heartbeat] = [unanswered.get(dso), heartbeats.get(dso)];
  if (region && heartbeat?.run === region.run) {
    unanswered.delete(dso);
    const requests = heartbeat.request_endpoint ?? `${host}:${heartbeat.request_port}`;
    console.log(JSON.stringify(await sendSetpoint(requests, region)));
  }
}
stream.close();
