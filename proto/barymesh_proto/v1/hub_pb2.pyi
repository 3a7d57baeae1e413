from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Enrolment(_message.Message):
    __slots__ = ("request", "secret")
    REQUEST_FIELD_NUMBER: _ClassVar[int]
    SECRET_FIELD_NUMBER: _ClassVar[int]
    request: bytes
    secret: bytes
    def __init__(self, request: _Optional[bytes] = ..., secret: _Optional[bytes] = ...) -> None: ...

class Admission(_message.Message):
    __slots__ = ("authority", "certificate", "party", "refusal", "is_busy", "time")
    AUTHORITY_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_FIELD_NUMBER: _ClassVar[int]
    PARTY_FIELD_NUMBER: _ClassVar[int]
    REFUSAL_FIELD_NUMBER: _ClassVar[int]
    IS_BUSY_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    authority: bytes
    certificate: bytes
    party: Party
    refusal: str
    is_busy: bool
    time: float
    def __init__(self, authority: _Optional[bytes] = ..., certificate: _Optional[bytes] = ..., party: _Optional[_Union[Party, _Mapping]] = ..., refusal: _Optional[str] = ..., is_busy: _Optional[bool] = ..., time: _Optional[float] = ...) -> None: ...

class Nothing(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Party(_message.Message):
    __slots__ = ("name", "is_analyst", "key")
    NAME_FIELD_NUMBER: _ClassVar[int]
    IS_ANALYST_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    name: str
    is_analyst: bool
    key: bytes
    def __init__(self, name: _Optional[str] = ..., is_analyst: _Optional[bool] = ..., key: _Optional[bytes] = ...) -> None: ...

class Directory(_message.Message):
    __slots__ = ("members", "online", "release")
    MEMBERS_FIELD_NUMBER: _ClassVar[int]
    ONLINE_FIELD_NUMBER: _ClassVar[int]
    RELEASE_FIELD_NUMBER: _ClassVar[int]
    members: _containers.RepeatedCompositeFieldContainer[Party]
    online: _containers.RepeatedScalarFieldContainer[str]
    release: str
    def __init__(self, members: _Optional[_Iterable[_Union[Party, _Mapping]]] = ..., online: _Optional[_Iterable[str]] = ..., release: _Optional[str] = ...) -> None: ...

class Signed(_message.Message):
    __slots__ = ("body", "signature")
    BODY_FIELD_NUMBER: _ClassVar[int]
    SIGNATURE_FIELD_NUMBER: _ClassVar[int]
    body: bytes
    signature: bytes
    def __init__(self, body: _Optional[bytes] = ..., signature: _Optional[bytes] = ...) -> None: ...

class Question(_message.Message):
    __slots__ = ("federation", "analyst", "sites", "asked", "job", "arrays", "fewest", "quorum")
    class ArraysEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: bytes
        def __init__(self, key: _Optional[str] = ..., value: _Optional[bytes] = ...) -> None: ...
    FEDERATION_FIELD_NUMBER: _ClassVar[int]
    ANALYST_FIELD_NUMBER: _ClassVar[int]
    SITES_FIELD_NUMBER: _ClassVar[int]
    ASKED_FIELD_NUMBER: _ClassVar[int]
    JOB_FIELD_NUMBER: _ClassVar[int]
    ARRAYS_FIELD_NUMBER: _ClassVar[int]
    FEWEST_FIELD_NUMBER: _ClassVar[int]
    QUORUM_FIELD_NUMBER: _ClassVar[int]
    federation: bytes
    analyst: Party
    sites: _containers.RepeatedCompositeFieldContainer[Party]
    asked: float
    job: str
    arrays: _containers.ScalarMap[str, bytes]
    fewest: int
    quorum: int
    def __init__(self, federation: _Optional[bytes] = ..., analyst: _Optional[_Union[Party, _Mapping]] = ..., sites: _Optional[_Iterable[_Union[Party, _Mapping]]] = ..., asked: _Optional[float] = ..., job: _Optional[str] = ..., arrays: _Optional[_Mapping[str, bytes]] = ..., fewest: _Optional[int] = ..., quorum: _Optional[int] = ...) -> None: ...

class Consent(_message.Message):
    __slots__ = ("question", "certificate", "min_sites", "epsilon", "address", "labels")
    class LabelsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: bytes
        def __init__(self, key: _Optional[str] = ..., value: _Optional[bytes] = ...) -> None: ...
    QUESTION_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_FIELD_NUMBER: _ClassVar[int]
    MIN_SITES_FIELD_NUMBER: _ClassVar[int]
    EPSILON_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    LABELS_FIELD_NUMBER: _ClassVar[int]
    question: bytes
    certificate: bytes
    min_sites: int
    epsilon: float
    address: str
    labels: _containers.ScalarMap[str, bytes]
    def __init__(self, question: _Optional[bytes] = ..., certificate: _Optional[bytes] = ..., min_sites: _Optional[int] = ..., epsilon: _Optional[float] = ..., address: _Optional[str] = ..., labels: _Optional[_Mapping[str, bytes]] = ...) -> None: ...

class Refusal(_message.Message):
    __slots__ = ("id", "reason")
    ID_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    id: str
    reason: str
    def __init__(self, id: _Optional[str] = ..., reason: _Optional[str] = ...) -> None: ...

class Delivery(_message.Message):
    __slots__ = ("epoch", "present")
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    PRESENT_FIELD_NUMBER: _ClassVar[int]
    epoch: int
    present: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, epoch: _Optional[int] = ..., present: _Optional[_Iterable[str]] = ...) -> None: ...

class Record(_message.Message):
    __slots__ = ("id", "question", "state", "reason", "consents", "refusals", "deliveries", "roster", "goes_on", "round")
    class State(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        WAITING: _ClassVar[Record.State]
        RUNNING: _ClassVar[Record.State]
        ANSWERED: _ClassVar[Record.State]
        FAILED: _ClassVar[Record.State]
    WAITING: Record.State
    RUNNING: Record.State
    ANSWERED: Record.State
    FAILED: Record.State
    class ConsentsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Signed
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Signed, _Mapping]] = ...) -> None: ...
    class RefusalsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    class DeliveriesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Delivery
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Delivery, _Mapping]] = ...) -> None: ...
    ID_FIELD_NUMBER: _ClassVar[int]
    QUESTION_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    CONSENTS_FIELD_NUMBER: _ClassVar[int]
    REFUSALS_FIELD_NUMBER: _ClassVar[int]
    DELIVERIES_FIELD_NUMBER: _ClassVar[int]
    ROSTER_FIELD_NUMBER: _ClassVar[int]
    GOES_ON_FIELD_NUMBER: _ClassVar[int]
    ROUND_FIELD_NUMBER: _ClassVar[int]
    id: str
    question: Signed
    state: Record.State
    reason: str
    consents: _containers.MessageMap[str, Signed]
    refusals: _containers.ScalarMap[str, str]
    deliveries: _containers.MessageMap[str, Delivery]
    roster: _containers.RepeatedScalarFieldContainer[str]
    goes_on: bool
    round: int
    def __init__(self, id: _Optional[str] = ..., question: _Optional[_Union[Signed, _Mapping]] = ..., state: _Optional[_Union[Record.State, str]] = ..., reason: _Optional[str] = ..., consents: _Optional[_Mapping[str, Signed]] = ..., refusals: _Optional[_Mapping[str, str]] = ..., deliveries: _Optional[_Mapping[str, Delivery]] = ..., roster: _Optional[_Iterable[str]] = ..., goes_on: _Optional[bool] = ..., round: _Optional[int] = ...) -> None: ...

class WatchRequest(_message.Message):
    __slots__ = ("ids", "once")
    IDS_FIELD_NUMBER: _ClassVar[int]
    ONCE_FIELD_NUMBER: _ClassVar[int]
    ids: _containers.RepeatedScalarFieldContainer[str]
    once: bool
    def __init__(self, ids: _Optional[_Iterable[str]] = ..., once: _Optional[bool] = ...) -> None: ...

class Update(_message.Message):
    __slots__ = ("record", "directory")
    RECORD_FIELD_NUMBER: _ClassVar[int]
    DIRECTORY_FIELD_NUMBER: _ClassVar[int]
    record: Record
    directory: Directory
    def __init__(self, record: _Optional[_Union[Record, _Mapping]] = ..., directory: _Optional[_Union[Directory, _Mapping]] = ...) -> None: ...

class SteerRequest(_message.Message):
    __slots__ = ("id", "action")
    class Action(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        UNSPECIFIED: _ClassVar[SteerRequest.Action]
        GO_ON: _ClassVar[SteerRequest.Action]
        WITHDRAW: _ClassVar[SteerRequest.Action]
        FORGET: _ClassVar[SteerRequest.Action]
    UNSPECIFIED: SteerRequest.Action
    GO_ON: SteerRequest.Action
    WITHDRAW: SteerRequest.Action
    FORGET: SteerRequest.Action
    ID_FIELD_NUMBER: _ClassVar[int]
    ACTION_FIELD_NUMBER: _ClassVar[int]
    id: str
    action: SteerRequest.Action
    def __init__(self, id: _Optional[str] = ..., action: _Optional[_Union[SteerRequest.Action, str]] = ...) -> None: ...

class Headway(_message.Message):
    __slots__ = ("id", "round")
    ID_FIELD_NUMBER: _ClassVar[int]
    ROUND_FIELD_NUMBER: _ClassVar[int]
    id: str
    round: int
    def __init__(self, id: _Optional[str] = ..., round: _Optional[int] = ...) -> None: ...

class CollectRequest(_message.Message):
    __slots__ = ("id", "site")
    ID_FIELD_NUMBER: _ClassVar[int]
    SITE_FIELD_NUMBER: _ClassVar[int]
    id: str
    site: str
    def __init__(self, id: _Optional[str] = ..., site: _Optional[str] = ...) -> None: ...

class Chunk(_message.Message):
    __slots__ = ("data", "id", "delivery")
    DATA_FIELD_NUMBER: _ClassVar[int]
    ID_FIELD_NUMBER: _ClassVar[int]
    DELIVERY_FIELD_NUMBER: _ClassVar[int]
    data: bytes
    id: str
    delivery: Delivery
    def __init__(self, data: _Optional[bytes] = ..., id: _Optional[str] = ..., delivery: _Optional[_Union[Delivery, _Mapping]] = ...) -> None: ...
