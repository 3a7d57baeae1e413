"""Real agents' sessions on the site files and state folders in one folder, joined in memory."""

from barymesh.protocol.epochs import Stance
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
        for node in self.nodes.values():
            if node.wanted:
                node.enter(*node.builder()())
            for other in node.neighbours:
                node.link_up(other)

    def save(self):
        for name, session in self.sessions.items():
            session.save()
            self.nodes[name].saved()

    def go_on(self, until=None):
        """To the end, or to the round `until`."""
        engine = next(iter(self.nodes.values())).exchange.engine
        while not engine.finished and engine.round != until:
            self.save()
            for name in [*self.nodes] * 2:
                self._send(name)
            for node in self.nodes.values():
                assert node.ready
                node.advance()

    def _send(self, name):
        for other in self.nodes[name].neighbours:
            while item := self.nodes[name].next_for(other):
                if isinstance(item, Stance):
                    self.nodes[other].hear(name, item)
                else:
                    self.meshes[name].audit.note_frame(other, frames.encode(item))
                    self.nodes[other].receive(name, item)
