"""Writers of the known tools' layouts, after real files and the tools' own sources."""

import can

from tests.busscope.sources.recordings import NOON, _hex, _id, _seconds


def _log(header, row, end="\n"):
    return lambda frames: "".join(line + end for line in (*header, *(row(n, f) for n, f in enumerate(frames))))


def _slots(frame, form):
    return [form.format(byte) for byte in frame.data] + [""] * (8 - len(frame.data))


def _printed(_, f):
    return str(can.Message(NOON / 1e9 + f.ms / 1000, f.id, f.extended, channel="can0", data=f.data))


TOOLS = {
    "canhacker/classic": _log(
        ["Time   ID     DLC Data                    Comment"],
        lambda n, f: f"{(59 + f.ms // 1000) % 60:02},{f.ms % 1000:03} {_id(f, 3)} {len(f.data)} {_hex(f)} ",
    ),
    "canhacker/carbus": _log(
        ["@ TEXT @ 3 @ 64 @ 0 @ 80 @ 1500 @ 00:00:01.500 @"],
        lambda n, f: (
            f'{f.ms / 1000:09.6f}\t1\t{4 + f.extended:08X}\t{_id(f, 3)}\t{len(f.data)}\t{_hex(f)}\t00000000\ta"\t'
        ),
        "\r",
    ),
    "kvaser/text": _log(
        ["Kvaser Memorator Log", "Settings:", "   Format of data field: DEC", "   Format of id field:   HEX"],
        lambda n, f: (
            f"{f.ms / 1000:12.6f}  1  {f.id:10X}{' x'[f.extended]}   Rx         {len(f.data):3}  "
            + "".join(f"{cell:>3} " for cell in _slots(f, "{}"))
            + f" {n + 1:12}"
        ),
    ),
    "kvaser/csv": _log(
        [],
        lambda n, f: f"{f.ms / 1000:.5f},1,{f.id},{2 + 2 * f.extended},{len(f.data)},{','.join(_slots(f, '{}'))},{n}",
    ),
    "kvaser/canking": _log(
        ["Chn Identifier Flg   DLC  D0...1...2...3...4...5...6..D7       Time     Dir"],
        lambda n, f: f" 0    {f.id:08X} {' X'[f.extended]}       {len(f.data)}  {_hex(f):30} {f.ms / 1000:14.6f} R",
    ),
    "usb-can/zlg": _log(
        ["序号\t传输方向\t接收时间标识\t帧ID\t帧格式\t帧类型\t数据长度\t数据"],
        lambda n, f: (
            f"{n}\t接收\t{f.ms * 10:#010x}\t{f.id:#010x}\t数据帧\t{('标准帧', '扩展帧')[f.extended]}\t"
            f"{len(f.data):#04x}\t" + "".join(f"{byte:02x}\t" for byte in f.data)
        ),
    ),
    "crtd": _log(
        ["0.000 CXX OVMS CRTD"], lambda n, f: f"{_seconds(f)} 2R{(11, 29)[f.extended]} {f.id:X} {_hex(f)}".strip()
    ),
    "vehicle-spy": _log(
        [
            "Vehicle Spy 3 Bus Traffic File",
            "HS CAN,Default,HS CAN,CAN,500000,",
            "LIN,Default,LIN,LIN,10417,",
            "Line,Abs Time(Sec),Rel Time (Sec),Status,Er,Tx,Description,Network,Node,Arb ID,Remote,Xtd,"
            "B1,B2,B3,B4,B5,B6,B7,B8,Value,Trigger,Signals",
        ],
        lambda n, f: (
            f"{n},{f.ms / 1000},0,0,F,F,,HS CAN,,{f.id:X},F,{'FT'[f.extended]},{','.join(_slots(f, '{:02X}'))},,,"
        ),
    ),
    "cabana": _log(["time,addr,bus,data"], lambda n, f: f"{f.ms / 1000},{f.id},0,{f.data.hex()}"),
    "cl2000": _log(
        ["# Logger type: CL2000", "# Time: 20231130T235959", "# Bit-rate: 250000", "Timestamp;Type;ID;Data"],
        lambda n, f: (
            f"{'30T235959' if f.ms < 1000 else f'01T0000{f.ms // 1000 - 1:02}'}{f.ms % 1000:03};"
            f"{f.extended:d};{f.id:x};{f.data.hex()}"
        ),
    ),
    "microchip": _log(
        ["//-----", "Microchip Technology Inc.", "CAN BUS Analyzer", "//-----"],
        lambda n, f: f"{f.ms};RX;{f.id:#010x};{len(f.data)};" + "".join(f"{byte:#04x};" for byte in f.data),
    ),
    "elm327": _log([">ATMA"], lambda n, f: f"{_seconds(f)} {_id(f, 3)} {len(f.data)} {_hex(f)}".strip()),
    "slcan": _log(
        ["S6", "O"],
        lambda n, f: f"{'tT'[f.extended]}{_id(f, 3)}{len(f.data)}{_hex(f, '')}{(59_500 + f.ms) % 60_000:04X}",
        "\r",
    ),
    "python-can-print": _log([], _printed),
    "text": _log([], lambda n, f: f"[{_seconds(f)}] ID: 0x{_id(f, 3)}  DLC: {len(f.data)}  Data: {_hex(f)}"),
}
