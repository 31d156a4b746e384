// The game in the server, with local.js's interface. Each message gets one reply; see messages.py.

const MAX_UNANSWERED = 4; // beyond this the game slows down, rather than lagging behind the keys

export async function remoteGame({ onNotice, onClose }) {
  const socket = new WebSocket(`ws://${location.host}/game`);
  const waiting = []; // what to do with each reply to come
  let ending = [];

  function send(message, onReply) {
    waiting.push(onReply);
    socket.send(JSON.stringify(message));
  }

  socket.onclose = onClose;
  socket.onmessage = (event) => {
    const reply = JSON.parse(event.data);
    ending = reply.ending ?? ending;
    waiting.shift()?.(reply);
    if (reply.saved || reply.error) onNotice(reply.error ?? `Saved ${reply.saved}`);
  };
  await new Promise((resolve) => (socket.onopen = resolve));

  return {
    begin({ opponent, difficulty, participant, id }) {
      waiting.fill(null); // frames of the round before
      const message = { type: "new", opponent, difficulty, participant, id };
      return new Promise((resolve) => send(message, (reply) => resolve(reply.view)));
    },

    frame(actions, onPlayed) {
      if (waiting.length >= MAX_UNANSWERED) return;
      send({ type: "frame", actions }, (reply) => reply.view && onPlayed(reply.view, reply.inputs));
    },

    ending: (frame) => ending[frame],
    save: () => send({ type: "save" }, null),
  };
}
