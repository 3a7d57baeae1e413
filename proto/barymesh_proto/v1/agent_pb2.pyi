from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Frame(_message.Message):
    __slots__ = ("hello", "message", "done", "abort", "waiting", "stance", "piece", "receipt", "ask", "status", "probe")
    HELLO_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    DONE_FIELD_NUMBER: _ClassVar[int]
    ABORT_FIELD_NUMBER: _ClassVar[int]
    WAITING_FIELD_NUMBER: _ClassVar[int]
    STANCE_FIELD_NUMBER: _ClassVar[int]
    PIECE_FIELD_NUMBER: _ClassVar[int]
    RECEIPT_FIELD_NUMBER: _ClassVar[int]
    ASK_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    PROBE_FIELD_NUMBER: _ClassVar[int]
    hello: Hello
    message: Message
    done: Done
    abort: Abort
    waiting: Waiting
    stance: Stance
    piece: Piece
    receipt: Receipt
    ask: StatusRequest
    status: Status
    probe: Probe
    def __init__(self, hello: _Optional[_Union[Hello, _Mapping]] = ..., message: _Optional[_Union[Message, _Mapping]] = ..., done: _Optional[_Union[Done, _Mapping]] = ..., abort: _Optional[_Union[Abort, _Mapping]] = ..., waiting: _Optional[_Union[Waiting, _Mapping]] = ..., stance: _Optional[_Union[Stance, _Mapping]] = ..., piece: _Optional[_Union[Piece, _Mapping]] = ..., receipt: _Optional[_Union[Receipt, _Mapping]] = ..., ask: _Optional[_Union[StatusRequest, _Mapping]] = ..., status: _Optional[_Union[Status, _Mapping]] = ..., probe: _Optional[_Union[Probe, _Mapping]] = ...) -> None: ...

class Hello(_message.Message):
    __slots__ = ("protocol", "name", "peer", "instance", "terms", "expected", "digest", "calls_only", "earlier_question")
    class TermsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    PEER_FIELD_NUMBER: _ClassVar[int]
    INSTANCE_FIELD_NUMBER: _ClassVar[int]
    TERMS_FIELD_NUMBER: _ClassVar[int]
    EXPECTED_FIELD_NUMBER: _ClassVar[int]
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    CALLS_ONLY_FIELD_NUMBER: _ClassVar[int]
    EARLIER_QUESTION_FIELD_NUMBER: _ClassVar[int]
    protocol: int
    name: str
    peer: str
    instance: str
    terms: _containers.ScalarMap[str, str]
    expected: int
    digest: int
    calls_only: bool
    earlier_question: str
    def __init__(self, protocol: _Optional[int] = ..., name: _Optional[str] = ..., peer: _Optional[str] = ..., instance: _Optional[str] = ..., terms: _Optional[_Mapping[str, str]] = ..., expected: _Optional[int] = ..., digest: _Optional[int] = ..., calls_only: _Optional[bool] = ..., earlier_question: _Optional[str] = ...) -> None: ...

class Stance(_message.Message):
    __slots__ = ("epoch", "caller", "linked", "expected", "digest", "partial")
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    CALLER_FIELD_NUMBER: _ClassVar[int]
    LINKED_FIELD_NUMBER: _ClassVar[int]
    EXPECTED_FIELD_NUMBER: _ClassVar[int]
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    PARTIAL_FIELD_NUMBER: _ClassVar[int]
    epoch: int
    caller: str
    linked: bool
    expected: int
    digest: int
    partial: Receipt
    def __init__(self, epoch: _Optional[int] = ..., caller: _Optional[str] = ..., linked: _Optional[bool] = ..., expected: _Optional[int] = ..., digest: _Optional[int] = ..., partial: _Optional[_Union[Receipt, _Mapping]] = ...) -> None: ...

class Piece(_message.Message):
    __slots__ = ("digest", "size", "offset", "data")
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    digest: int
    size: int
    offset: int
    data: bytes
    def __init__(self, digest: _Optional[int] = ..., size: _Optional[int] = ..., offset: _Optional[int] = ..., data: _Optional[bytes] = ...) -> None: ...

class Receipt(_message.Message):
    __slots__ = ("digest", "held")
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    HELD_FIELD_NUMBER: _ClassVar[int]
    digest: int
    held: int
    def __init__(self, digest: _Optional[int] = ..., held: _Optional[int] = ...) -> None: ...

class Message(_message.Message):
    __slots__ = ("exchange", "vector", "notes", "digest")
    EXCHANGE_FIELD_NUMBER: _ClassVar[int]
    VECTOR_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    exchange: int
    vector: bytes
    notes: bytes
    digest: int
    def __init__(self, exchange: _Optional[int] = ..., vector: _Optional[bytes] = ..., notes: _Optional[bytes] = ..., digest: _Optional[int] = ...) -> None: ...

class Waiting(_message.Message):
    __slots__ = ("exchange",)
    EXCHANGE_FIELD_NUMBER: _ClassVar[int]
    exchange: int
    def __init__(self, exchange: _Optional[int] = ...) -> None: ...

class Probe(_message.Message):
    __slots__ = ("number", "origin", "targets", "reply")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    ORIGIN_FIELD_NUMBER: _ClassVar[int]
    TARGETS_FIELD_NUMBER: _ClassVar[int]
    REPLY_FIELD_NUMBER: _ClassVar[int]
    number: int
    origin: str
    targets: _containers.RepeatedScalarFieldContainer[str]
    reply: bool
    def __init__(self, number: _Optional[int] = ..., origin: _Optional[str] = ..., targets: _Optional[_Iterable[str]] = ..., reply: _Optional[bool] = ...) -> None: ...

class Done(_message.Message):
    __slots__ = ("heard",)
    HEARD_FIELD_NUMBER: _ClassVar[int]
    heard: bool
    def __init__(self, heard: _Optional[bool] = ...) -> None: ...

class Abort(_message.Message):
    __slots__ = ("reason",)
    REASON_FIELD_NUMBER: _ClassVar[int]
    reason: str
    def __init__(self, reason: _Optional[str] = ...) -> None: ...

class StatusRequest(_message.Message):
    __slots__ = ("name",)
    NAME_FIELD_NUMBER: _ClassVar[int]
    name: str
    def __init__(self, name: _Optional[str] = ...) -> None: ...

class Status(_message.Message):
    __slots__ = ("name", "phase", "round", "max_rounds", "tolerance", "disagreement", "consensus", "links", "waiting_seconds", "bytes_sent", "bytes_received", "restarts", "epoch", "job", "problem", "sites_present", "absent", "outdated", "question", "request", "edited")
    NAME_FIELD_NUMBER: _ClassVar[int]
    PHASE_FIELD_NUMBER: _ClassVar[int]
    ROUND_FIELD_NUMBER: _ClassVar[int]
    MAX_ROUNDS_FIELD_NUMBER: _ClassVar[int]
    TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    DISAGREEMENT_FIELD_NUMBER: _ClassVar[int]
    CONSENSUS_FIELD_NUMBER: _ClassVar[int]
    LINKS_FIELD_NUMBER: _ClassVar[int]
    WAITING_SECONDS_FIELD_NUMBER: _ClassVar[int]
    BYTES_SENT_FIELD_NUMBER: _ClassVar[int]
    BYTES_RECEIVED_FIELD_NUMBER: _ClassVar[int]
    RESTARTS_FIELD_NUMBER: _ClassVar[int]
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    JOB_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    SITES_PRESENT_FIELD_NUMBER: _ClassVar[int]
    ABSENT_FIELD_NUMBER: _ClassVar[int]
    OUTDATED_FIELD_NUMBER: _ClassVar[int]
    QUESTION_FIELD_NUMBER: _ClassVar[int]
    REQUEST_FIELD_NUMBER: _ClassVar[int]
    EDITED_FIELD_NUMBER: _ClassVar[int]
    name: str
    phase: str
    round: int
    max_rounds: int
    tolerance: float
    disagreement: float
    consensus: float
    links: _containers.RepeatedCompositeFieldContainer[LinkStatus]
    waiting_seconds: float
    bytes_sent: int
    bytes_received: int
    restarts: int
    epoch: int
    job: str
    problem: str
    sites_present: int
    absent: _containers.RepeatedScalarFieldContainer[str]
    outdated: bool
    question: str
    request: str
    edited: bool
    def __init__(self, name: _Optional[str] = ..., phase: _Optional[str] = ..., round: _Optional[int] = ..., max_rounds: _Optional[int] = ..., tolerance: _Optional[float] = ..., disagreement: _Optional[float] = ..., consensus: _Optional[float] = ..., links: _Optional[_Iterable[_Union[LinkStatus, _Mapping]]] = ..., waiting_seconds: _Optional[float] = ..., bytes_sent: _Optional[int] = ..., bytes_received: _Optional[int] = ..., restarts: _Optional[int] = ..., epoch: _Optional[int] = ..., job: _Optional[str] = ..., problem: _Optional[str] = ..., sites_present: _Optional[int] = ..., absent: _Optional[_Iterable[str]] = ..., outdated: _Optional[bool] = ..., question: _Optional[str] = ..., request: _Optional[str] = ..., edited: _Optional[bool] = ...) -> None: ...

class LinkStatus(_message.Message):
    __slots__ = ("name", "address", "connected", "waited_for", "done", "problem", "left_out", "mismatch", "bypassed")
    NAME_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    CONNECTED_FIELD_NUMBER: _ClassVar[int]
    WAITED_FOR_FIELD_NUMBER: _ClassVar[int]
    DONE_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    LEFT_OUT_FIELD_NUMBER: _ClassVar[int]
    MISMATCH_FIELD_NUMBER: _ClassVar[int]
    BYPASSED_FIELD_NUMBER: _ClassVar[int]
    name: str
    address: str
    connected: bool
    waited_for: bool
    done: bool
    problem: str
    left_out: bool
    mismatch: bool
    bypassed: bool
    def __init__(self, name: _Optional[str] = ..., address: _Optional[str] = ..., connected: _Optional[bool] = ..., waited_for: _Optional[bool] = ..., done: _Optional[bool] = ..., problem: _Optional[str] = ..., left_out: _Optional[bool] = ..., mismatch: _Optional[bool] = ..., bypassed: _Optional[bool] = ...) -> None: ...

class ResultRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ResultPart(_message.Message):
    __slots__ = ("summary", "array", "data")
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    ARRAY_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    summary: str
    array: str
    data: bytes
    def __init__(self, summary: _Optional[str] = ..., array: _Optional[str] = ..., data: _Optional[bytes] = ...) -> None: ...
