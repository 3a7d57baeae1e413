"""Real agents' sessions on the site files and state folders in one folder, joined in memory."""

from barymesh.protocol.epochs import Announcement
from barymesh_agent import frames
from barymesh_agent.audit import Audit
from barymesh_agent.directory import Place
from barymesh_agent.options import Options
from barymesh_agent.progress import Progress
from barymesh_agent.session import Session
from barymesh_agent.source import Source
from barymesh_agent.state import StateFolder
from barymesh_coordinator.graph import load_graph


class Sessions:
    def __init__(self, folder, audit=False):
        graph = load_graph(folder / "graph.json")
        self.sessions, self.meshes = {}, {}
        for name, neighbours in graph.neighbours().items():
            source, state = Source(folder / f"{name}.yaml"), folder / name
            source.adopt(*source.read())
            paths = {"state": state, "out": state / "result", "ledger": state / "ledger"}
            options = Options("", "", None, None, None, None, peer_deadline=1, stay=False, **paths)
            place = Place(graph.job, neighbours, graph.job)
            session = Session(
                source.reading, place, StateFolder(state), Progress(source, 0), options
            )
            self.sessions[name] = session
            self.meshes[name] = session.open("", Audit(state / "audit" if audit else None))
        self.nodes = {name: mesh.node for name, mesh in self.meshes.items()}
        self.resumed = {node.current.engine.round for node in self.nodes.values() if node.current}
        """The rounds at which agents carried on from their checkpoints."""
        for node in self.nodes.values():
            for other in node.neighbours:
                node.link_up(other)

    def save(self):
        for name, session in self.sessions.items():
            node = self.nodes[name]
            if node.wanted:
                node.enter(*node.builder()())
            session.save()
            node.saved()

    def go_on(self, until=None):
        """To the end, or to the round `until`."""
        nodes = self.nodes.values()
        for _ in range(300):
            self.save()
            engines = [node.exchange.engine for node in nodes]
            if all(engine.finished or engine.round == until for engine in engines):
                return
            for name in [*self.nodes] * 2:
                self._send(name)
            if all(node.ready for node in nodes):
                for node in nodes:
                    node.advance()
        raise AssertionError(f"the agents hang: {[engine.obstacle for engine in engines]}")

    def outcome(self, name):
        return self.nodes[name].exchange.engine.outcomes()[0]

    def _send(self, name):
        for other in self.nodes[name].neighbours:
            while item := self.nodes[name].next_for(other):
                if isinstance(item, Announcement):
                    self.nodes[other].hear(name, item)
                else:
                    self.meshes[name].audit.note_frame(other, frames.encode(item))
                    self.nodes[other].receive(name, item)
