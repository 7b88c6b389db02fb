"""The UCI codec and emulator against FiRa's bytes, real boards' logs, and Google's pica."""

import csv
import importlib.util
import random
import struct
import sys

from ros_locpower._models.medium import Measurement
from ros_locpower._radios.base import Range
from ros_locpower._radios.uci import codec
from ros_locpower._radios.uci.codec import NOTIFICATION, RESPONSE, Decoder, Message, Op
from ros_locpower._radios.uci.emulator import UciEmulator, _Session
from support.bags import public_data
from support.simulated_bench import SimulatedSite

H = bytes.fromhex


def results(*rows, handle=1, sequence=0):
    """Each row is an address, a status, centimetres, a failed slot and an RSSI."""
    head = struct.pack("<II", sequence, handle) + H("00 c8000000 01 00 00") + bytes(8)
    body = (struct.pack("<HBBH", a, s, 0, cm) + bytes(12) + bytes(end) for a, s, cm, *end in rows)
    return head + bytes([len(rows)]) + b"".join(each + bytes(11) for each in body)


EIGHT = results(*((n, 0, 100 * n, 0, 150) for n in range(1, 9)))
STREAM = [
    (H("40 00 00 01 00"), Message(RESPONSE, Op.RESET, b"\0")),
    (H("60 01 00 01 01"), Message(NOTIFICATION, Op.DEVICE_STATUS, b"\1")),
    (H("41 00 00 05 00 01000000"), Message(RESPONSE, Op.INIT, H("00 01000000"))),
    (H("41 03 00 04 04 01 2b 04"), Message(RESPONSE, Op.CONFIGURE, H("04 01 2b 04"))),
    (H("61 02 00 06 01000000 03 02"), Message(NOTIFICATION, Op.SESSION_STATUS, H("01000000 0302"))),
    (
        H("72 00 00 ff") + EIGHT[:255] + H("62 00 00 12") + EIGHT[255:],
        Message(NOTIFICATION, Op.START, EIGHT),
    ),
    (H("42 00 00 01 1a"), Message(RESPONSE, Op.START, b"\x1a")),
]
BYTES, MESSAGES = b"".join(each for each, _ in STREAM), [each for _, each in STREAM]


def decoded(pieces):
    decoder = Decoder()
    return [each for piece in pieces for each in decoder.feed(piece)] + decoder.feed(
        b"", final=True
    )


def test_messages_read_alike_however_the_bytes_are_cut():
    assert (
        Decoder().feed(BYTES) == decoded(BYTES[at : at + 1] for at in range(len(BYTES))) == MESSAGES
    )
    for cut in range(len(BYTES)):
        assert decoded([BYTES[:cut], BYTES[cut:]]) == MESSAGES
        part = decoded([BYTES[:cut]])
        assert part == MESSAGES[: len(part)]


def test_a_packet_between_two_fragments_spoils_neither():
    (short, message), (long, joined) = STREAM[0], STREAM[5]
    assert decoded([long[:259], short, long[259:]]) == [message, joined]


def test_garbage_hides_no_message():
    chance = random.Random(1)
    traps = [H("62 00 00 ff"), H("72 00 00 05"), H("41 03 00 80"), H("40 02 00"), b"STAT\r\nok\r\n"]
    for _ in range(500):
        noisy = (
            chance.randbytes(chance.randrange(40)) + chance.choice(traps) + b"\xff" + packet
            for packet, _ in STREAM
        )
        assert decoded(noisy) == MESSAGES


def test_mangled_bytes_raise_nothing_and_keep_the_buffer_small():
    chance, decoder = random.Random(2), Decoder()
    for _ in range(2000):
        mangled = bytearray(BYTES)
        for _ in range(chance.randint(1, 5)):
            at = chance.randrange(len(mangled))
            mangled[at : at + chance.randint(0, 3)] = chance.randbytes(chance.randint(0, 3))
        for message in decoder.feed(bytes(mangled)):
            if message[:2] == (NOTIFICATION, Op.START):
                codec.parse_results(message.payload)
    decoder.feed(H("72 00 00 ff").ljust(259) * 100)
    assert len(decoder._buffer) < 2500
    assert decoder.feed(BYTES, final=True)[-len(MESSAGES) :] == MESSAGES


def test_only_good_and_negative_distances_are_ranges():
    rows = (1, 0, 385, 0, 121), (2, 0x21, 65535, 3, 0), (3, 0x1B, 4, 0, 0), (4, 0x26, 120, 5, 0)
    assert codec.parse_results(results(*rows)).ranges == [Range(1, 3.85, -60.5), Range(3, 0.0)]


def test_the_emulator_answers_with_firas_bytes():
    board = UciEmulator(1)
    configure = (
        "21 03 00 1d 01000000 07 1101 01 0602 0000 0501 01 0702 0300 3202 0100 1b01 06 0001 01"
    )
    for request, reply in [
        ("20 00 00 01 00", "40 00 00 01 00  60 01 00 01 01"),
        ("22 00 00 04 01000000", "42 00 00 01 11"),
        ("21 00 00 05 2a000000 00", "41 00 00 05 00 01000000  61 02 00 06 01000000 00 00"),
        ("21 00 00 05 2a000000 00", "41 00 00 01 12"),
        ("22 00 00 04 01000000", "42 00 00 01 15"),
        ("21 03 00 08 01000000 01 f2 01 00", "41 03 00 04 04 01 f2 04"),
        (configure, "41 03 00 02 00 00  61 02 00 06 01000000 03 00"),
        ("22 00 00 04 01000000", "42 00 00 01 00  60 01 00 01 02  61 02 00 06 01000000 02 00"),
        ("21 06 00 04 01000000", "41 06 00 02 00 02"),
        ("21 03 00 08 01000000 01 1b 01 08", "41 03 00 02 13 00"),
    ]:
        assert board.receive(H(request), 0) == H(reply), request
    assert board.tick(0.023) == H("62 00 00 38") + results((3, 0x21, 65535, 2, 0))
    assert board.tick(0.211) == H("61 02 00 06 01000000 03 02  60 01 00 01 01")


def test_text_jams_the_emulator_until_a_later_packet_leaves_it_unfinished():
    board, reset = UciEmulator(1), H("20 00 00 01 00")
    assert board.receive(b"STAT\r", 0) == board.receive(reset, 0.05) == b""
    assert board.receive(reset, 0.2) == b""
    assert board.receive(reset, 0.21).startswith(H("40 00 00 01 00"))


def sent_by_a_tag(tmp_path):
    """The bytes each way, for a tag that is found, ranges with eight anchors, and is armed."""
    anchors = {f"a{n}": {"radio": "uci", "address": n} for n in range(1, 9)}
    site = SimulatedSite(tmp_path, anchors, {"r0": {"radio": "uci"}})
    board, sent, heard = site.emulator("r0"), [], []
    receive, hear = board.receive, site.link("r0")._hear
    board.receive = lambda data, now: sent.append(data) or receive(data, now)
    site.bench.terminal("r0")._write = lambda data: heard.append(data) or hear(data)
    *_, tag = map(site.start, [*anchors, "r0"])
    ranges = tag.range(range(1, 9))
    tag.arm_round(site.now + 0.1, 0.024, [3, 7])
    return [each for each in sent if each], b"".join(heard), ranges


def test_our_session_is_that_of_qorvos_client_on_a_real_board(tmp_path):
    lines = public_data("captures/uci_host_commands.txt").read_text().splitlines()
    init, configure, start = (H(line[1:]) for line in lines if line.startswith(">"))
    board = UciEmulator(1)
    replies = [decoded([board.receive(each, 0)]) for each in (init, configure, start)]
    assert [reply[0].payload[0] for reply in replies] == [0, 0, 0]
    assert [reply[-1].payload[4] for reply in replies] == [0, 3, 2]  # INIT, IDLE, ACTIVE.
    sent = sent_by_a_tag(tmp_path)[0]
    ours = codec.parse_values(next(each for each in sent[sent.index(init) :] if each[1] == 3)[8:])
    theirs = codec.parse_values(configure[8:])
    differing = {tag for tag in ours if ours[tag] != theirs[tag]}
    assert differing <= {0x03, 0x05, 0x07, 0x09, 0x13, 0x1B, 0x32}  # Peers, RSSI and the rounds.
    assert theirs.keys() - ours.keys() == {0x2B}


def test_results_of_real_boards_pass_through_the_emulator_and_the_codec():
    lines = public_data("captures/uci_results_decoded.csv").read_text().splitlines()
    rounds = {}
    for row in csv.DictReader(lines):
        numbers = [int(value, 0) for value in list(row.values())[2:]]
        rounds.setdefault((row["side"], *numbers[:2]), []).append(numbers[3:])
    for (_, handle, sequence), rows in rounds.items():
        measured = [(a, None if s else Measurement(cm / 100, 0, -70)) for a, s, cm, *_ in rows]
        packet = UciEmulator(1)._results(_Session(42, handle, sequence=sequence), measured)
        assert packet[4:] == results(*rows, handle=handle, sequence=sequence)
        expected = [Range(a, cm / 100) for a, status, cm, *_ in rows if not status]
        assert codec.parse_results(decoded([packet])[0].payload) == (
            sequence,
            handle,
            200,
            expected,
        )


def test_pica_reads_what_we_send_and_what_the_emulator_answers(tmp_path, monkeypatch):
    spec = importlib.util.spec_from_file_location("pica_uci", public_data("pica/uci.py"))
    monkeypatch.setitem(sys.modules, "pica_uci", pica := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(pica)
    sent, heard, ranges = sent_by_a_tag(tmp_path)
    packets, joined = [], b""
    while heard:
        first, heard = heard[: 4 + heard[3]], heard[4 + heard[3] :]
        joined += first[4:]
        if not first[0] & 0x10:
            packets, joined = [*packets, first[:3] + b"\0" + joined], b""
    parsed = [pica.ControlPacket.parse_all(each) for each in (*sent, *packets)]
    names = {type(each).__name__ for each in parsed}
    assert {name[-3:] for name in names} <= {"Cmd", "Rsp", "Ntf", "_V2"}, names
    assert {"CoreQueryTimeStampRsp", "CoreGetDeviceInfoRsp", "SessionStopCmd"} <= names
    last = [each for each in parsed if isinstance(each, pica.SessionSetAppConfigCmd)][-1]
    values = {each.cfg_id: bytes(each.v) for each in last.tlvs}
    kinds = pica.AppConfigTlvType
    assert values[kinds.DST_MAC_ADDRESS] == H("0300 0700")
    assert values[kinds.RANGING_DURATION] == H("16000000") and values[kinds.SLOTS_PER_RR] == b"\x08"
    assert len(values[kinds.UWB_INITIATION_TIME]) == 8
    rows = [each for each in parsed if hasattr(each, "two_way_ranging_measurements")][-1]
    theirs = [
        (m.mac_address, m.distance / 100, -m.rssi / 2) for m in rows.two_way_ranging_measurements
    ]
    assert theirs == [(r.address, r.metres, r.received_dbm) for r in ranges]
    assert len(theirs) == 8
