"""Exports of ZLG's CANTest and of the tools that come with USB-CAN adapters. ZLG's adapters count 0.1 ms."""

from __future__ import annotations

from busscope.sources.text.tools import ToolReader


class UsbCanReader(ToolReader):
    name = "usb-can"
    title = "ZLG CANTest, USB-CAN Tool and USB-CAN Analyzer exports"


class _CanTest(UsbCanReader):
    header = r"序号\W+传输方向\W+(接收)?时间标识\W+帧ID\W+帧格式\W+帧类型\W+数据长度"
    columns = "counter,flags,time_100us,id,flags,flags,dlc,data"


class _Tool(UsbCanReader):
    header = (
        r"Index\W+System Time\W+Time Stamp\W+Channel\W+Direction\W+(Frame )?ID\W+Type\W+Format"
        r"|序号\W+系统时间\W+时间标识\W+CAN通道\W+传输方向\W+ID号\W+帧类型\W+帧格式"
    )
    columns = "counter,_,time_100us,channel,flags,id,flags,flags,dlc,data"


class _Analyzer(UsbCanReader):
    header = r"NO\s+Direction\s+Time Scale\s+Frame Type\s+Frame Format"
    columns = "counter,flags,time,flags,_,flags,_,id,dlc,data"

    def _cells(self, line: str) -> list[str]:
        return super()._cells(line.replace("\0", " "))  # it writes a zero byte before the data
