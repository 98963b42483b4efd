"""Made-up tables in the layouts that real tools write, each with its right reading."""

from dataclasses import dataclass, field


@dataclass
class Layout:
    text: str
    says: list[str]
    warns: str | None = None
    options: dict = field(default_factory=dict)
    as_frame: bool = True


def import_ids(*ids):
    return ",".join(f'"{{""ImportId"":""{name}""}}"' for name in ids) + "\n"


MARKS = [
    f"Choice_1_1:Mayor:{r}:Number of Winners 1:{c}:NON" for c in ("Ivy", "Oak") for r in (1, 2)
]
QUALTRICS = (
    "Status,Finished,ResponseId,Q1,Q2_1,Q2_2,Q2_5,Q2_5_TEXT,Q2_DO_1,Q2_DO_2\n"
    "Response Type,Finished,Response ID,Age,Sort - best first - fig,Sort - best first - Weight,"
    "Sort - best first - Other,Sort - Other - Text,Sort - Display Order - fig,Sort - Order - pear\n"
    + import_ids("status", "finished", "_recordId", "QID1", "QID2_1", "QID2_2", "QID2_5").strip()
    + ","
    + import_ids("QID2_5_TEXT", "QID2_DO", "QID2_DO")
    + "1,1,R_0,2,1,2,3,,1,2\n0,1,R_1,2,2,1,3,,1,2\n0,1,R_2,1,3,2,1,kiwi,2,1\n"
)
TWO_QUESTIONS = (
    "Timestamp,Chair [Ivy],Chair [Oak],Snack [fig],Snack [nut],Email Address\n"
    "1/2/2030 9:00,1,2,2,1,a@b.example\n1/2/2030 9:05,2,1,2,1,c@d.example\n"
)

ELECTIONS = {
    "skipped ranks and overvotes": Layout(
        "rank1,rank2,rank3\nIvy,undervote,Oak\novervote,Elm,Ivy\n",
        ["0: Ivy > Oak", "1: Elm > Ivy"],
        "'overvote' is an overvote.*1 cell .*'undervote' is a skipped rank",
    ),
    "ranked twice": Layout(
        "rank1,rank2,rank3\nOak,Ivy,Oak\n", ["0: Oak > Ivy"], "1 cell .*at the first place"
    ),
    "two names in a cell": Layout(
        'voter,1st,2nd\nu,"Ivy\nOak",Elm\nv,Elm,Ivy|Oak\nw,Ivy,\n',
        ["u: Ivy = Oak > Elm", "v: Elm > Ivy = Oak"],
        "2 cells .*are tied",
    ),
    "a name with a comma": Layout('1st,2nd\n"Oak, Al",Oak\n', ["0: Oak, Al > Oak"]),
    "write-ins and counts": Layout(
        "Precinct,1ST CHOICE 2ND WARD,2ND CHOICE 2ND WARD,3RD CHOICE 2ND WARD,Count\n"
        "P-1,UWI,Ivy,Oak,3\nP-1,Oak,Write-in,Ivy,1\n",
        ["0: Ivy > Oak *3", "1: Oak > Ivy"],
        "2 cells .*write-in",
    ),
    "numbered candidates": Layout(
        "Cast Vote Record,Precinct,Mayor Choice 2 of 2 (902),Mayor Choice 1 of 2 (901)\n"
        "7,1,501,502\n8,2,502,501\n",
        ["7: 502 > 501", "8: 501 > 502"],
    ),
    "NA as filler": Layout(
        "1,2,3,name\nIvy,NA,NA,u\nOak,Ivy,NA,v\n", ["v: Oak > Ivy"], "'NA' is a", as_frame=False
    ),
    "NA as a label": Layout(
        "1st,2nd\nNA,EU\nEU,NA\n", ["0: NA > EU", "1: EU > NA"], as_frame=False
    ),
    "a column for each mark": Layout(
        f"BallotID,Remade,{','.join(MARKS)}\nb1,0,0,1,1,0\nb2,1,1,0,1,0\n",
        ["b1: Oak > Ivy", "b2: Ivy = Oak"],
        "1 row .*overvote",
    ),
    "four header rows": Layout(
        "Town,5.1,,,,,,\n,,Mayor,Mayor,Mayor,Mayor,Tax,Tax\n,,Ivy(1),Oak(1),Ivy(2),Oak(2),Yes,No\n"
        "CvrNumber,BatchId,,,,,,\n1,1,0,1,1,0,1,0\n2,1,1,0,0,1,1,0\n",
        ["1: Oak > Ivy", "2: Ivy > Oak"],
    ),
    "a row for each rank": Layout(
        "voter,rank,candidate\nu,1,Ivy\nu,2,Ivy\nu,3,overvote\nu,4,Oak\n",
        ["u: Ivy > Oak"],
        "overvote.*ranked again",
    ),
    "no header": Layout(
        "fig,nut\nnut,jam,fig\njam,fig\n",
        ["0: fig > nut", "1: nut > jam > fig", "2: jam > fig"],
        "there is no header",
        as_frame=False,
    ),
    "no header, but voters": Layout(
        "u,fig,nut\nv,nut,fig\nw,fig,nut\n",
        ["u: fig > nut", "v: nut > fig", "w: fig > nut"],
        "there is no header",
        as_frame=False,
    ),
}
SURVEYS = {
    "a question a place": Layout(
        "Timestamp,Snack [2nd choice],Snack [1st choice]\n2030/01/02 9:00:01,fig,nut\n",
        ["0: nut > fig"],
    ),
    "places worded one by one": Layout(
        "First name,Your first choice?,And a second choice (if any)?\nAl,fig,nut\nBo,nut,fig\n",
        ["0: fig > nut", "1: nut > fig"],
    ),
    "a grid of places": Layout(
        "Timestamp,Snack [fig],Snack [nut],Snack [jam],Age\n"
        "2030/01/02 9:00,3rd,First choice,2nd,2\n",
        ["0: nut > jam > fig"],
    ),
    "places beside numbers": Layout(
        "pets,fig,nut\n1,2nd,1st\n", ["0: nut > fig"], "1 column: 'pets'"
    ),
    "numbered items, not places": Layout(
        "ranking_1,ranking_2,ranking_3\n2,3,1\n", ["0: ranking_3 > ranking_1 > ranking_2"], "1 best"
    ),
    "one cell": Layout(
        'ID,Name,Tick all,Drag them\n1,,a;b;,"fig, dry;nut;jam;"\n2,,c;,"nut;jam;fig, dry;"\n',
        ["1: fig, dry > nut > jam", "2: nut > jam > fig, dry"],
    ),
    "one cell with ties": Layout("count,ballot\n4,fig > nut = jam\n", ["0: fig > jam = nut *4"]),
    "a list in a cell": Layout("user,ranking\nu,\"['fig', 'nut']\"\n", ["u: fig > nut"]),
    "Qualtrics": Layout(
        QUALTRICS,
        ["R_1: Weight > fig > Other", "R_2: Other > Weight > fig"],
        "1 row .*preview",
    ),
    "older Qualtrics": Layout(
        "V1,V8,Q3_a,Q3_b\nResponseID,StartDate,Sort the sna...-fig,Sort the sna...-nut\n"
        "R_1,2030-01-02 09:00:00,2,1\n",
        ["R_1: nut > fig"],
        options={"best": "low"},
    ),
    "SurveyMonkey": Layout(
        "Respondent ID,Collector ID,Age?,Sort these,,,Why?\n"
        ",,Response,fig,nut,jam,Open-Ended Response\n"
        "r1,5,18-29,3,1,2,just so\nr2,5,30-44,2,N/A,1,\n",
        ["r1: nut > jam > fig", "r2: jam > fig"],
        options={"best": "low"},
    ),
    "the second of two questions": Layout(
        TWO_QUESTIONS,
        ["0: nut > fig", "1: nut > fig"],
        options={"question": "snack", "best": "low"},
    ),
    "remarks": Layout("voter,1st,2nd,Comments\nu,fig,nut,too dry\n", ["u: fig > nut"]),
    "an option called Weight": Layout(
        "respondent,Size,Colour,Weight\nu,2,3,1\nv,1,3,2\n",
        ["u: Weight > Size > Colour", "v: Size > Weight > Colour"],
        options={"best": "low"},
    ),
    "a weight called Weight": Layout(
        "respondent,Size,Colour,Weight\nu,2,1,1\nv,1,2,2\n",
        ["u: Colour > Size", "v: Size > Colour *2"],
        options={"best": "low"},
    ),
    "options with the names of roles": Layout(
        "voter,Product,Place,Customer\nu,1,2,3\nv,3,1,2\nw,2,3,1\n",
        [
            "u: Product > Place > Customer",
            "v: Place > Customer > Product",
            "w: Customer > Product > Place",
        ],
        "with 1 best",
    ),
    "a numeric ID": Layout(
        "Response ID,fig,nut\n1,4,2\n2,1,5\n",
        ["1: fig > nut", "2: nut > fig"],
        options={"best": "high"},
    ),
    "an age beside ratings": Layout(
        "age,fig,Time,nut\n41,4,2,3\n",
        ["0: fig > nut > Time"],
        "'Time' is an alternative.*1 column: 'age'",
        {"best": "high"},
    ),
    "other numbers beside ranks": Layout(
        "hours,fig,nut,jam,pets\n12,1,2,3,2\n1,2,1,3,0\n7,3,1,2,2\n",
        ["0: fig > nut > jam", "1: nut > fig > jam", "2: nut > jam > fig"],
        "2 columns: each of 'hours', 'pets'",
    ),
    "IDs of any name": Layout(
        "Nr,fig,nut,PID\n1,4,2,7301\n2,1,5,6442\n",
        ["0: fig > nut", "1: nut > fig"],
        "2 columns",
        {"best": "high"},
    ),
    "boxes ticked with codes": Layout(
        "Seen [p],Seen [q],Sort [p],Sort [q]\n1,2,2,1\n,2,1,2\n",
        ["0: q > p", "1: p > q"],
        "with 1 best",
    ),
    "a row of totals": Layout(
        "name,fig,nut\nu,4,2\nTotal,4,2\n", ["u: fig > nut"], "totals", {"best": "high"}
    ),
    "ranks by task": Layout(
        "user,task,item,rank\nu,1,fig,1\nu,1,nut,2\nu,2,rye,2\nu,2,oat,1\n",
        ["u: fig > nut", "u: oat > rye"],
    ),
    "ranks by a task of any name": Layout(
        "user,screen,item,rank\nu,s,fig,1\nu,s,nut,2\nu,t,rye,2\nu,t,oat,1\n",
        ["u: fig > nut", "u: oat > rye"],
        "'screen' names the task",
    ),
    "a trial for each rating": Layout(
        "user,trial,item,stars\nu,1,fig,1\nu,2,nut,2\n", ["u: nut > fig"]
    ),
    "ranks from 0": Layout(
        "user,item,position\nu,fig,1\nu,nut,0\n", ["u: nut > fig"], "count from 0.*unranked=None"
    ),
    "two Unicode forms": Layout(
        "user,item,rating\nZo\xeb,fig,4\nZoe\u0308,nut,2\nal,fig,1\nAl,nut,5\n",
        ["Zo\xeb: fig > nut"],
        "merged 2 labels.*case or width.*'Al' and 'al'",
    ),
    "two widths": Layout("user,winner,loser\nu,\uff21,A\n", ["u: \uff21 > A"], "case or width"),
}
BEST_WORST = ["u: fig > jam", "u: fig > nut", "u: nut > jam"]
TASKS = {
    "best and worst by label": Layout(
        "user,Item1,Item2,Item3,Best,Worst\nu,jam,fig,nut,fig,jam\n", BEST_WORST
    ),
    "best and worst by position": Layout(
        "user,Item1,Item2,Item3,Best,Worst\nu,jam,fig,nut,2,1\n", BEST_WORST
    ),
    "only the others are listed": Layout(
        "user,best,worst,option1,option2\nu,fig,jam,nut,\n", BEST_WORST
    ),
    "a row an option": Layout(
        "user,set,item,best,worst\nu,1,jam,0,1\nu,1,fig,1,0\nu,1,nut,0,0\n", BEST_WORST
    ),
    "a wide choice": Layout(
        "user,option1,option2,option3,choice\nu,fig,nut,jam,nut\nu,fig,rye,oat,none\n",
        ["u: nut > fig", "u: nut > jam"],
        "1 row .*no option",
    ),
    "positions from 0": Layout(
        "user,option1,option2,option3,choice\nu,fig,nut,jam,0\nv,fig,nut,jam,1\n",
        ["u: fig > jam", "u: fig > nut", "v: nut > fig", "v: nut > jam"],
        "count from 0",
    ),
    "named modes": Layout(
        "person,choice,cost.car,cost.bus,cost.air,av_car,av_bus,av_air\nu,bus,1,2,3,1,1,0\n",
        ["u: bus > car"],
    ),
    "options of features": Layout(
        "person,choice,brand_A,size_A,brand_B,size_B\nu,B,x,big,y,big\n",
        ["u: brand y, size big > brand x, size big"],
    ),
    "answers such as choice2": Layout(
        "person,choice,fare1,time1,fare2,time2\nu,choice2,x,slow,y,fast\n",
        ["u: fare y, time fast > fare x, time slow"],
    ),
    "a feature called weight": Layout(
        "user,item,chosen,weight\nu,fig,1,250\nu,nut,0,100\n", ["u: fig > nut"], "is no weight"
    ),
}
MATCHES = {
    "a cell of several lines": Layout(
        'judge,model_a,model_b,winner,prompt\nu,p,q,model_b,"One, two, three,\nfour, ""five"""\n',
        ["u: q > p"],
    ),
    "a self-battle": Layout(
        "judge,model_a,model_b,winner\nu,p,q,model_a\nv,r,r,model_a\n",
        ["u: p > q"],
        "1 row .*itself",
    ),
    "both bad": Layout(
        "judge,model_a,model_b,winner\nu,p,q,tie (bothbad)\nv,p,q,both_bad\n",
        ["u: p = q", "v: p = q"],
        "2 rows .*is a tie",
    ),
    "a column for each outcome": Layout(
        "user,model_a,model_b,winner_model_a,winner_model_b,winner_tie\nu,p,q,0,1,0\nv,p,q,0,0,1\n",
        ["u: q > p", "v: p = q"],
    ),
    "outcomes that name the columns": Layout(
        "user,left,right,result\nu,p,q,left\nu,q,r,right\n", ["u: p > q", "u: r > q"]
    ),
    "chosen and rejected": Layout("annotator,rejected,chosen\nu,Bye,Hi\n", ["u: Hi > Bye"]),
    "one answer to two prompts": Layout(
        "prompt,chosen,rejected\np,Yes,No\nq,No,Yes\n",
        ["0: No > Yes", "0: Yes > No"],
        "2 labels.*several prompts",
        {"voters": "one"},
    ),
    "responses numbered from 0": Layout(
        "user,response_0,response_1,better_response_id\nu,p,q,1\n", ["u: q > p"]
    ),
    "sides of any name": Layout(
        "user,red,blue,winner\nu,p,q,p\nu,q,r,r\nu,p,r,draw\n",
        ["u: p = r", "u: p > q", "u: r > q"],
        "'red', 'blue' hold the two",
    ),
    "two scores": Layout(
        "date,home_team,away_team,home_score,away_score\n"
        "2030-01-02,Owls,Bats,10,9\n2030-01-09,Bats,Emus,0,0\n2030-01-16,Emus,Owls,,\n",
        ["0: Bats = Emus", "0: Owls > Bats"],
        "1 row .*no outcome.*one voter's",
    ),
    "the lower score wins": Layout(
        "player1,player2,score1,score2\np,q,70,68\n",
        ["0: q > p"],
        options={"best": "low", "voters": "one"},
    ),
    "A is away": Layout(
        "HomeTeam,AwayTeam,FTR\nOwls,Bats,A\nOwls,Emus,H\n",
        ["0: Bats > Owls", "0: Owls > Emus"],
        options={"voters": "one"},
    ),
    "both scores in a cell": Layout(
        "Team 1,FT,Team 2\nOwls,1\u20132,Bats\n", ["0: Bats > Owls"], "one voter"
    ),
    "a score beside each team": Layout(
        "Away,PTS,Home,PTS\nOwls,99,Bats,98\n", ["0: Owls > Bats"], "one voter"
    ),
    "chess": Layout(
        "White,Black,Result\np,q,0-1\np,r,1/2-1/2\n",
        ["0: p = r", "0: q > p"],
        options={"voters": "one"},
    ),
    "a win matrix": Layout(
        ",Oak,Ivy,Total\nIvy,5,-,5\nOak,-,2,2\n",
        ["0: Ivy > Oak *5", "0: Oak > Ivy *2"],
        "its row did",
    ),
    "a cross table": Layout(
        "Home,Ivy,Oak\nIvy,X,0-2\nOak,1-1,X\n", ["0: Ivy = Oak", "0: Oak > Ivy"], "its row"
    ),
    "people who rank each other": Layout(
        "name,p,q,r\np,,1,2\nq,2,,1\nr,2,1,\n", ["p: q > r", "q: r > p", "r: q > p"], "with 1 best"
    ),
}
LAYOUTS = ELECTIONS | SURVEYS | TASKS | MATCHES
