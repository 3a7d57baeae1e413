from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class JoinRequest(_message.Message):
    __slots__ = ("job", "name", "address", "instance", "question", "request")
    JOB_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    INSTANCE_FIELD_NUMBER: _ClassVar[int]
    QUESTION_FIELD_NUMBER: _ClassVar[int]
    REQUEST_FIELD_NUMBER: _ClassVar[int]
    job: str
    name: str
    address: str
    instance: str
    question: str
    request: str
    def __init__(self, job: _Optional[str] = ..., name: _Optional[str] = ..., address: _Optional[str] = ..., instance: _Optional[str] = ..., question: _Optional[str] = ..., request: _Optional[str] = ...) -> None: ...

class ListRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Addresses(_message.Message):
    __slots__ = ("agents", "job", "question", "request", "standing")
    AGENTS_FIELD_NUMBER: _ClassVar[int]
    JOB_FIELD_NUMBER: _ClassVar[int]
    QUESTION_FIELD_NUMBER: _ClassVar[int]
    REQUEST_FIELD_NUMBER: _ClassVar[int]
    STANDING_FIELD_NUMBER: _ClassVar[int]
    agents: _containers.RepeatedCompositeFieldContainer[Address]
    job: str
    question: str
    request: str
    standing: str
    def __init__(self, agents: _Optional[_Iterable[_Union[Address, _Mapping]]] = ..., job: _Optional[str] = ..., question: _Optional[str] = ..., request: _Optional[str] = ..., standing: _Optional[str] = ...) -> None: ...

class Address(_message.Message):
    __slots__ = ("name", "address", "request", "standing")
    NAME_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    REQUEST_FIELD_NUMBER: _ClassVar[int]
    STANDING_FIELD_NUMBER: _ClassVar[int]
    name: str
    address: str
    request: str
    standing: str
    def __init__(self, name: _Optional[str] = ..., address: _Optional[str] = ..., request: _Optional[str] = ..., standing: _Optional[str] = ...) -> None: ...
