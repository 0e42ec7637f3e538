"""Kinesis data streams in moto, behind a front that behaves as AWS documents where moto does not.

moto moves a shard's records when it is split or merged, never ends a closed shard, lets nothing
expire, and refuses nothing for throughput. So each stream is kept in moto with its shards and no
records, and each shard's records are in a moto stream of their own. The front routes between them,
and adds the rest: pages of shards, expiry, throttling, and puts that are stored in part and in any
order.
"""

import base64
import dataclasses
import hashlib
import json
import random
import threading
import time

from support.aws import ACCOUNT, client, signature_of, unique
from support.dynamodb import error_reply, operation_of
from support.processes import LOOPBACK, REGION
from support.receiver import Reply
from support.streams import ROLE, connection

THROTTLED = "ProvisionedThroughputExceededException"


def kinesis_connection(name, role, stream, properties=None, **options):
    usual = {"stream": stream.name, "aws.region": REGION, "aws.credentials.role.arn": ROLE}
    return connection(name, "kinesis", role, usual | (properties or {}), **options)


class KinesisStream:
    def __init__(self, moto, shards):
        self._moto, self.name = moto, unique("stream")
        self.arn = f"arn:aws:kinesis:{REGION}:{ACCOUNT}:stream/{self.name}"
        self.lock = threading.RLock()
        self.expired = set()  # Shards that are no longer listed.
        self.age = 0  # Seconds by which its records, and its last reads, seem older.
        self.shards = {}
        moto.create_stream(StreamName=self.name, ShardCount=shards)
        self._note_shards()

    def store_of(self, shard):
        return {"StreamName": f"{self.name}.{shard}"}

    def _note_shards(self):
        for shard in self._moto.list_shards(StreamName=self.name)["Shards"]:
            if shard["ShardId"] not in self.shards:
                self._moto.create_stream(**self.store_of(shard["ShardId"]), ShardCount=1)
            self.shards[shard["ShardId"]] = shard

    def is_open(self, shard):
        return "EndingSequenceNumber" not in self.shards[shard]["SequenceNumberRange"]

    def _range(self, shard):
        keys = self.shards[shard]["HashKeyRange"]
        return range(int(keys["StartingHashKey"]), int(keys["EndingHashKey"]) + 1)

    def shard_of(self, key):
        hashed = int.from_bytes(hashlib.md5(key.encode()).digest())
        (shard,) = [id for id in self.shards if self.is_open(id) and hashed in self._range(id)]
        return shard

    def split(self, number):
        with self.lock:
            keys = self._range(shard_id(number))
            self._moto.split_shard(
                StreamName=self.name,
                ShardToSplit=shard_id(number),
                NewStartingHashKey=str((keys.start + keys.stop) // 2),
            )
            self._note_shards()

    def merge(self, number, adjacent):
        with self.lock:
            self._moto.merge_shards(
                StreamName=self.name,
                ShardToMerge=shard_id(number),
                AdjacentShardToMerge=shard_id(adjacent),
            )
            self._note_shards()

    def put(self, records):
        """Takes pairs of a key and bytes or a JSON value. Gives where each was stored."""
        with self.lock:
            shards = [self.shard_of(key) for key, _ in records]
            stored = {}
            for shard in set(shards):
                own = [
                    {"PartitionKey": key, "Data": _bytes(data)}
                    for (key, data), other in zip(records, shards, strict=True)
                    if other == shard
                ]
                answer = self._moto.put_records(**self.store_of(shard), Records=own)
                stored[shard] = iter(answer["Records"])
            return [next(stored[shard]) | {"ShardId": shard} for shard in shards]

    def records(self):
        """Pairs of a key and bytes, with each shard's after its parents'."""
        found = []
        with self.lock:
            for shard in self.shards:
                start = self._moto.get_shard_iterator(
                    **self.store_of(shard), ShardId=shard_id(0), ShardIteratorType="TRIM_HORIZON"
                )
                found += self._moto.get_records(ShardIterator=start["ShardIterator"])["Records"]
        return [(record["PartitionKey"], record["Data"]) for record in found]


def shard_id(number):
    return f"shardId-{number:012}"


def _bytes(data):
    return data if isinstance(data, bytes) else json.dumps(data).encode()


class Kinesis:
    def __init__(self, moto_port, aws):
        self._moto = client("kinesis", f"http://{LOOPBACK}:{moto_port}")
        self._aws, self._relay = aws, aws.endpoint.default
        self._streams, self._chance = {}, random.Random(1)
        self.errors = {}  # For an operation, a function from its input to an error code or None.
        self.refusal = lambda key: None  # The error code for one record of a put.
        self.generation = 0  # Iterators of an earlier one have expired.
        self.reads = []  # The shard and the time of each.
        aws.endpoint.default = self._answer

    def stream(self, shards=1):
        stream = KinesisStream(self._moto, shards)
        self._streams |= {stream.name: stream, stream.arn: stream}
        return stream

    def calls(self, operation):
        return [call for call in self._aws.calls("kinesis") if operation_of(call) == operation]

    def _answer(self, request):
        if signature_of(request)["service"] != "kinesis":
            return self._relay(request)
        operation, asked = operation_of(request), request.json
        if code := self.errors.get(operation, lambda _: None)(asked):
            return error_reply(code, "The front was told to refuse this")
        token = asked.get("ShardIterator") or asked.get("NextToken") or ""
        named = token.split(" ")[0] or asked.get("StreamName") or asked["StreamARN"]
        own = {
            "ListShards": self._list_shards,
            "GetShardIterator": self._get_shard_iterator,
            "GetRecords": self._get_records,
            "PutRecords": self._put_records,
        }
        if operation not in own or named not in self._streams:
            return self._relay(request)
        with self._streams[named].lock:
            return own[operation](self._streams[named], asked, request)

    def _ask_moto(self, request, asked):
        body = json.dumps(asked).encode()
        headers = {name.lower(): value for name, value in request.headers.items()}
        headers["content-length"] = str(len(body))
        reply = self._relay(dataclasses.replace(request, body=body, headers=headers))
        assert reply.status == 200, reply.body
        return json.loads(reply.body)

    def _list_shards(self, stream, asked, _):
        if "NextToken" in asked and "StreamName" in asked:
            return error_reply("InvalidArgumentException", "NextToken excludes StreamName")
        first = int(asked.get("NextToken", "0").split(" ")[-1])
        listed = [shard for id, shard in stream.shards.items() if id not in stream.expired]
        more = {"NextToken": f"{stream.name} {first + 3}"} if listed[first + 3 :] else {}
        return Reply(body={"Shards": listed[first : first + 3]} | more)

    def _iterator(self, stream, shard, of_moto):
        return f"{stream.name} {shard} {self.generation} {of_moto}"

    def _get_shard_iterator(self, stream, asked, request):
        shard = asked["ShardId"]
        if shard in stream.expired:
            return error_reply("ResourceNotFoundException", f"Shard {shard} does not exist")
        position = {name: value for name, value in asked.items() if name != "StreamARN"}
        position |= stream.store_of(shard) | {"ShardId": shard_id(0)}
        of_moto = self._ask_moto(request, position)["ShardIterator"]
        return Reply(body={"ShardIterator": self._iterator(stream, shard, of_moto)})

    def _get_records(self, stream, asked, request):
        _, shard, generation, of_moto = asked["ShardIterator"].split(" ")
        self.reads.append((shard, time.monotonic()))
        if int(generation) != self.generation:
            return error_reply("ExpiredIteratorException", "Iterator expired")
        answer = self._ask_moto(request, {"ShardIterator": of_moto, "Limit": asked["Limit"]})
        answer["MillisBehindLatest"] += stream.age * 1000
        for record in answer["Records"]:
            record["ApproximateArrivalTimestamp"] -= stream.age
        next_of_moto = answer.pop("NextShardIterator")
        if stream.is_open(shard) or len(answer["Records"]) == asked["Limit"]:
            answer["NextShardIterator"] = self._iterator(stream, shard, next_of_moto)
        return Reply(body=answer)

    def _put_records(self, stream, asked, _):
        records = [
            (each["PartitionKey"], base64.b64decode(each["Data"])) for each in asked["Records"]
        ]
        sizes = [len(key.encode()) + len(data) for key, data in records]
        if not 1 <= len(records) <= 500 or sum(sizes) > 5 << 20 or max(sizes) > 1 << 20:
            return error_reply("ValidationException", "The records are past a limit")
        results = [
            {"ErrorCode": self.refusal(key), "ErrorMessage": "Not now"} for key, _ in records
        ]
        taken = [index for index, result in enumerate(results) if not result["ErrorCode"]]
        self._chance.shuffle(taken)
        for index, stored in zip(taken, stream.put([records[each] for each in taken]), strict=True):
            results[index] = stored
        return Reply(body={"FailedRecordCount": len(records) - len(taken), "Records": results})
