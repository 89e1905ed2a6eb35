"""Two hours of two meters, and four figures of waste, in the layouts that people bring."""

PLANT = (
    'feed ~ ? +- 2 unit "t/h" tag "FT-1.PV"; top ~ ? +- 1 unit "t/h" tag "21FT2"; var rest unit "t/h"; '
    "feed = top + rest"
)
GAP = {"feed": [101.5, 111.5], "top": [60.5, float("nan")]}
A, B = "2026-03-13 08:00", "2026-03-13 09:00"
_HEADER, _FIRST, _SECOND = "time,feed,top\n", f"{A},101.5,60.5\n", f"{B},111.5,66.5\n"
_ROWS, _IN_KG = _FIRST + _SECOND, f"{A},101500,60500\n{B},111500,66500\n"
_PAIRS = f"{A},101.5,{A},60.5\n{B},111.5,{B},66.5\n"

CLEAN = {
    "tags": "Timestamp,ft-1.pv,\\\\PISRV\\21FT2\n" + _ROWS,
    "units above": "Unit,kg/h,kg/h\nTag,feed,top\n" + _IN_KG,
    "units above, with no label": ",[kg/h],[kg/h]\n" + _HEADER + _IN_KG,
    "unit of the table": "Report\nUnit of measure:,kg/h\n\n" + _HEADER + _IN_KG,
    "unit of the row": f"time,feed,top,UoM\n{A},101500,60500,kg/h\n{B},111.5,66.5,t/h\n",
    "unit beside each": f"time,feed,unit,top,unit\n{A},101500,kg/h,60.5,t/h\n{B},111.5,t/h,66500,kg/h\n",
    "unit beside one": f"time,feed,unit,top\n{A},101500,kg/h,60.5\n{B},111500,kg/h,66.5\n",
    "units in the cells": f"time;feed;top\n{A};101,5 t/h;60500kg/h\n{B};111,5;66 500 kg/h\n",
    "descriptions": _HEADER + "Description,1st feed,Top\nType,Float32,Float32\nUnit,kg/h,kg/h\n" + _IN_KG,
    "descriptions, with no label": _HEADER + ",Column feed,Top product\n,kg/h,kg/h\n" + _IN_KG,
    "units in descriptions": _HEADER + ",Column feed (kg/h),Top product (kg/h)\n" + _IN_KG,
    "pages": "".join(f"Report\n{_HEADER},t/h,t/h\n{row}\n" for row in (_FIRST, _SECOND)),
    "header again, wider": _HEADER + _FIRST + f"time,feed,top,comment\n{B},111.5,66.5,new shift\n",
    "header again, in another order": _HEADER + _FIRST + f"time,top,feed\n{B},66.5,111.5\n",
    "the same column twice": f"time,feed,top,feed\n{A},101.5,60.5,101.5\n{B},111.5,66.5,111.50\n",
    "summary rows": _HEADER + _ROWS + "Min,101.5,60.5\nMAX:,111.5,66.5\nStd. Dev.,7,4\nDaily total,213,127\n",
    "summary under a header": _HEADER + _ROWS + "\nStatistic,feed,top,note\nMean,106.5,63.5,x\nP95,1,2,y\n",
    "summary by name": _HEADER + _ROWS + "\nname,value,sd\nfeed,106.5,7\ntop,63.5,4\n",
    "summary across": _HEADER + _ROWS + "\nTag,Min,Max,Avg\nfeed,101.5,111.5,106.5\n",
    "summary between": _HEADER + _FIRST + "Summary\nfeed,101.5,1\n" + _SECOND,
    "summary with no labels": "feed,top\n101.5,60.5\n111.5,66.5\nTotal,127\n",
    "summary, with the times last": f"feed,top,time\n101.5,60.5,{A}\n111.5,66.5,{B}\n111.5,66.5,Max\n",
    "no units, and a footnote": _HEADER + ",-,-\n" + _ROWS + "Source: the plant's historian\n",
    "summary under a title": _HEADER + _ROWS + "\nSummary\nfeed,top\n106.5,63.5\n",
    "summary that we do not know": _HEADER + _ROWS + "Mean,106.5,63.5\nN,2,2\n",
    "settings of the tags": _HEADER + "Descriptor,Feed,Top\nZero,0,0\nSpan,200,100\n" + _ROWS,
    "unit beside each, with no title": f"time,feed,,top,\n{A},101500,kg/h,60.5,t/h\n{B},111500,kg/h,66.5,t/h\n",
    "long, and its header in another order": (
        f"time,tag,value\n{A},feed,101.5\n{B},feed,111.5\ntag,time,value\ntop,{A},60.5\ntop,{B},66.5\n"
    ),
    "averages": f"time,kind,feed,top\n{A},Average,101.5,60.5\n{B},Average,111.5,66.5\n",
    "time before each": "Timestamp,feed,Timestamp,top\n" + _PAIRS,
    "time before each, with no title": ",feed,,top\n" + _PAIRS,
    "tag over its time": "FT-1.PV,,21FT2,\n" + _PAIRS,
    "tag over its time, and Value": "feed,Value,top,Value\n" + _PAIRS,
    "tag over two titles": "feed,,top,\nTimestamp,Value,Timestamp,Value\n" + _PAIRS,
    "tag over serial dates": "feed,,top,\n46094.25,101.5,46094.25,60.5\n46094.5,111.5,46094.5,66.5\n",
    "time after each": f"feed,time,top,time\n101.5,{A},60.5,{A}\n111.5,{B},66.5,{B}\n",
    "WinCC trend": "feed Time,feed ValueY,top Time,top ValueY\n" + _PAIRS,
    "PI, by time": (
        f"Tag,Timestamp,Value\nFT-1.PV,{A},101.5\n21FT2,{A},60.5\nTI-9.PV,{A},Running\n"
        f"FT-1.PV,{B},111.5\n21FT2,{B},66.5\n"
    ),
    "Ignition, by tag and newest first": (
        f"path,value,quality,timestamp\n[default]21FT2,66.5,Good,{B}\n[default]21FT2,60.5,Good,{A}\n"
        f"[default]FT-1.PV,111.5,Good,{B}\n[default]FT-1.PV,101.5,Good,{A}\n"
    ),
    "long, with units and a repeat": (
        f"t_stamp,Tag Name,Value,EngUnits\n{A},feed,101500,kg/h\n{A},top,60.5,t/h\n{A},top,60.5,t/h\n"
        f"{B},feed,111500,kg/h\n{B},top,66.5,t/h\n"
    ),
}

WITH_GAP = {
    "PI's error": _HEADER + _FIRST + f"{B},111.5,[-11059] No Good Data For Calculation\n",
    "a number for none": _HEADER + _FIRST + f"{B},111.5,-9999.00\n",
    "quality beside each": f"time,feed,Quality,top,Quality\n{A},101.5,Good,60.5,Good\n{B},111.5,Good,x,Bad\n",
    "quality before each": f"time,Quality,feed,Quality,top\n{A},192,101.5,192,60.5\n{B},192,111.5,0,0\n",
    "quality in full width": f"time,feed,top,21FT2.Quality\n{A},101.5,60.5,Ｇｏｏｄ\n{B},111.5,0,Ｂａｄ\n",
    "quality by name": f"time,feed,top,21FT2.Quality\n{A},101.5,60.5,Good\n{B},111.5,0,Comm Failure\n",
    "quality of another tag": (
        f"time,feed,Status,x,Status,top,Status\n{A},101.5,OK,1,Bad,60.5,OK\n{B},111.5,OK,1,OK,0,Uncertain\n"
    ),
    "quality with no title": f"time,feed,,top,\n{A},101.5,Good,60.5,Good\n{B},111.5,Good,0,Bad\n",
    "PI's status": f"time,feed,Status,top,Status\n{A},101.5,0,60.5,0\n{B},111.5,0,0,-253\n",
    "Ignition's tables": (
        f"tagpath,intvalue,floatvalue,dataintegrity,t_stamp\nfeed,,101.5,192,{A}\ntop,,60.5,192,{A}\n"
        f"feed,,111.5,192,{B}\ntop,7,,404,{B}\n"
    ),
    "a shorter column": f"time,feed,time,top\n{A},101.5,{A},60.5\n{B},111.5,,\n",
    "AVEVA": (
        "DateTime,TagName,Value,vValue,Quality,QualityDetail\n"
        f"{A},feed,101.5,101.5,133,192\n{A},top,60.5,60.5,0,192\n{B},feed,111.5,111.5,0,44\n{B},top,0,0,1,24\n"
    ),
    "OPC": f"Time,Tag,Value,Quality\n{A},feed,101.5,192\n{A},top,60.5,216\n{B},feed,111.5,192\n{B},top,5,0\n",
    "WinCC": (
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\n'
        '"feed";"13.03.2026 08:00:00";101,5;1;46094333333,3\n"top";"13.03.2026 08:00:00";60,5;1;46094333333,3\n'
        '"$RT_OFF$";"13.03.2026 08:30:00";0;2;46094354166,7\n'
        '"feed";"13.03.2026 09:00:00";111,5;1;46094375000\n"top";"13.03.2026 09:00:00";0;0;46094375000\n'
        '"$RT_COUNT$";5;;;;\n'
    ),
}


def _events(first, second, third, title="time"):
    return (
        f"{title},tag,value,quality\n{first},feed,100.5,Good\n{first},top,60.5,Good\n{second},feed,102.5,Good\n"
        f"{second},top,0,Bad\n{third},feed,111.5,Good\n{third},top,66.5,Good\n"
    )


MEAN_OF_HOUR = {
    "ISO": _events("2026-03-13T08:00:00Z", "2026-03-13T08:59:59.999Z", "2026-03-13T09:00:00Z"),
    "SQL Server": _events(*(f"2026-03-13 {time}:00.0000000" for time in ("08:00", "08:30", "09:10"))),
    "PI": _events("13-Mar-26 08:00:01", "13-MAR-26 08:30:00.5", "13-Mar-26 09:00:00"),
    "points": _events("13.03.2026 8:00", "13.03.2026 8:30", "13.03.2026 9:15"),
    "day first": _events("13/03/26 08:00", "13/03/26 08:30", "13/03/26 09:15"),
    "month first": _events("3/13/2026 8:00:00 AM", "3/13/2026 8:30:00 am", "3/13/2026 9:15:00\u202fAM"),
    "Java": _events(*(f"Fri Mar 13 {time}:00 CET 2026" for time in ("08:00", "08:30", "09:10"))),
    "in words": _events(*(f'"March 13, 2026 {time} AM"' for time in ("8:00", "8:30", "9:10"))),
    "milliseconds": _events(1773388800000, 1773390600000, 1773392400000, "t_stamp"),
    "serial dates": _events(46094.333333, 46094.35, 46094.375),
    "date and time apart": _events("13.03.2026,08:00", "13.03.2026,08:30", "13.03.2026,09:00", "Date,Time"),
    "wide": _HEADER + f"{A},100.5,60.5\n2026-03-13 08:30,102.5,\n" + _SECOND,
    "time beside each": f"feed,,top,\n{A},100.5,2026-03-13 08:07,60.5\n{A}:30,102.5,{B},66.5\n{B},111.5,,\n",
}

REFUSED = [  # with the period, and words of the message
    (f"time,feed,time,top\n{A},1,{A},2\n{B},1,2026-03-13 11:40,2\n", None, "cell C3.*--every"),
    (f"feed,,top,\n{A},1,{B},2\n", None, "cell C2.*--every"),
    (f"time,tag,value,quality\n{A},feed,1,0\n{B},feed,2,1\n", None, "--good"),
    (f"time,tag,value\n{A},FT1.PV,1\n{B},FT1.PV,2\n", None, "--tags.*Did you mean 'FT-1.PV'"),
    (f"time,tag,value\n{A},feed,1\n{B},feed,2\n,feed,3\n", None, "A4 is empty"),
    ("time,feed\n01/02/2026 08:00,1\n02/01/2026 08:00,2\n", "1h", "--dates day-first"),
    ("time,feed\n13/02/2026 08:00,1\n02/13/2026 08:00,2\n", "1h", "cannot be read as a time"),
    ("time,feed\nMonday,1\n", "1h", "'Monday' cannot be read as a time"),
    ("time,feed\n23:00,1\n01:00,2\n", "1h", "Add the dates"),
    (f"time,feed\n{A}+01:00,1\n{B},2\n", "1h", "zones"),
    ("feed,top\n1,2\n", "1h", "column of dates"),
    (_HEADER + _ROWS, "7h", "divides a day"),
    (_HEADER + _ROWS, "15m", "15min"),
    (_HEADER + _FIRST + "time,feed (kg/h),top\n" + _SECOND, None, "second header"),
    (_HEADER + ",t/h,t/h\n" + _FIRST + _HEADER + ",kg/h,kg/h\n" + _SECOND, None, "not a number"),
    ("Unit,t/h,t/h\ntime,feed,top\n,kg/h,kg/h\n" + _ROWS, None, "two units"),
    ("time,feed,top,unit\n1,2,3,kg/hx\n", None, "not a known unit"),
    ("time,feed,top\n1,2 kW,3\n", None, "cannot be converted"),
    ("time,feed,top\n1,2 oops,3\n", None, "not a number"),
    ("feed,feed sd\n1,-1\n", None, "cannot be negative"),
    (f"feed,Value,,Value\n{A},1,{A},x\nx,y,,\n", None, "not a number"),
    ("Unit,kg/h,\n" + _HEADER + _ROWS, None, "or of the whole table"),
    ("name,value\nfeed,1\n", "1h", "needs a table with times"),
    ("name,tag\nfeed,X\ntop,Y\n", None, "give it with --tags"),
    ("name,08:00,09:00\nfeed,1,2\ntop,1,2\n", None, "Turn the table"),
    (f"feed,{A},1\ntop,{A},2\n", None, "Head it 'tag'"),
    ("feed,top\n1,2\n100 +- 2,3\n", None, "NAME sd"),
    ("<html><td>feed</td></html>", None, "save it as xlsx"),
    ("101,60\n102,61\n", None, "Add a first row"),
    ("Timestamp,XY1,XY2\n1,2,3\n", None, "--tags"),
]

WASTE = 'set geo = {AT, NA}; set year = 2020..2021; made[g, t] ~ ? +- 5% unit "kt" for g in geo, t in year'
_TABLE = "AT,2020,100\nAT,2021,110\nNA,2020,50\n"
_IN_TONNES = "AT,2020,100000\nAT,2021,110000\nNA,2020,50000\n"
INDEXED = {
    "flags": "geo,year,made\nAT,2020,100 bep\nAT,2021,110 (e)\nNA,2020,50\nNA,2021,: c\n",
    "unit column": "geo,year,unit,made\nAT,2020,t,100000\nAT,2021,THS_T,110\nNA,2020,kt,50\n",
    "unit above": "Unit,,t\ngeo,year,made\n" + _IN_TONNES,
    "units in the cells": "geo,year,made\nAT,2020,100000 t\nAT,2021,0.11 Mt\nNA,2020,50\n",
    "totals and footnotes": "geo,year,made\n"
    + _TABLE
    + "Total,2020,150\n\nSpecial value\n:,,not available\n",
    "unknown members": "geo,year,made\n" + _TABLE + "BE,2020,70\nAT,2019,90\n",
    "unknown years across": "name,geo,2019,2020,2021\nmade,AT,1,100,110\nmade,NA,1,50,:\nmade,BE,1,2,3\n",
    "Eurostat's TSV": "freq,item,unit,geo\\TIME_PERIOD\t2020 \t2021 \n"
    "A,made,T,AT\t100000 \t110000 e\nA,made,THS_T,NA\t50 \t: \n",
    "SDMX": (
        "DATAFLOW,freq,wst_oper,unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\nENV(1.0),A,made,THS_T,AT,2020,100,\n"
        "ENV(1.0),A,made,THS_T,AT,2021,110,e\nENV(1.0),A,made,THS_T,NA,2020,50,\n"
    ),
}
