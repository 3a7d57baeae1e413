"""A site's result on its way to the analyst: signed by the site, and encrypted to the analyst."""

import io
import json
import zipfile
from dataclasses import replace

import numpy as np
from google.protobuf.message import DecodeError

from barymesh.errors import InputError
from barymesh.results.result import Origin, Outcome, RunResult
from barymesh.results.store import to_parts
from barymesh.solvers.families import restored
from barymesh_federation import keys
from barymesh_federation.question import Question
from barymesh_proto.v1 import hub_pb2 as pb

_SUMMARY = "summary"


def seal(result: RunResult, question: Question, key: keys.PrivateKey, present: list[str]) -> bytes:
    summary, arrays = to_parts(_fit_to_leave(result, question, present))
    text = np.frombuffer(json.dumps(summary).encode(), np.uint8)
    archive = io.BytesIO()
    np.savez(archive, allow_pickle=False, **arrays, **{_SUMMARY: text})
    signed = keys.sign(key, pb.Chunk(id=question.digest.hex(), data=archive.getvalue()))
    return keys.encrypt(signed.SerializeToString(), question.terms.analyst, _context(question))


def unseal(sealed: bytes, question: Question, key: keys.PrivateKey, site: str) -> RunResult:
    try:
        signed = pb.Signed.FromString(keys.decrypt(sealed, key, _context(question)))
        chunk = keys.verified(signed, pb.Chunk, question.sites[site])
        if chunk.id != question.digest.hex():
            raise keys.ForgedError(f"the result from {site} is of another question.")
        with np.load(io.BytesIO(chunk.data), allow_pickle=False) as archive:
            return restored(json.loads(archive[_SUMMARY].tobytes()), archive.get)
    except (DecodeError, zipfile.BadZipFile, ValueError, LookupError, TypeError) as error:
        raise InputError(f"the result from {site} cannot be read: {error}") from None


def _context(question: Question) -> bytes:
    return b"barymesh result " + question.digest


def _fit_to_leave(result: RunResult, question: Question, present: list[str]) -> RunResult:
    """With only what all sites hold alike. Maps, warnings and counts stay on site."""
    agents = {
        name: Outcome(
            name=name,
            estimate=own.estimate,
            site_map=None,
            support=own.support,
            converged=own.converged,
            rounds=own.rounds,
            history=own.history,
            # Estimates from gossip are averaged by weight, and that route hides nothing anyway.
            weight=own.weight if result.route == "edges" else None,
            sampling_error=own.sampling_error,
            epsilon=own.epsilon,
            noise_error=own.noise_error,
            findings=own.findings,
        )
        for name, own in result.agents.items()
    }
    absent = tuple(sorted(question.sites.keys() - set(present)))
    origin = Origin(f"question-{question.id}", result.epoch, absent)
    return replace(result, agents=agents, origin=origin, warnings=())
