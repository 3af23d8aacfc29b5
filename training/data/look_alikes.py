"""Glyphs that look alike in worn roman type. The lists are composed, not measured.

The engines that we can run make only some of the mistakes that other engines are known for.
"""

from collections import Counter
from itertools import permutations

# Any glyph of a group may be read as any other, with this weight.
_GROUPS = {
    8: "ec eo hb nu il lI l1 I1 0O S5 S8 yv .,",
    3: """eco as an au ae ao se ft fl tl ti ri rt ij hk hn bo gq pn vr wv fs Il1 CG CO OQD BRE EF
        HN HB RK IJ IT TY MN UV PF 38 68 56 60 17 90 o0 ;: oO sS cC vV wW xX zZ uU kK""",
    1: """aeos aun aod mnu ilrtf rvy gyp gs ec€ bd kx rx sz cr ct er et nr oq pu CGOQ BEHKR DPB EFLK
        FPT ILTJ MHNW UO UC AX NX VYW SB SG ZE 35689 14 27 23 49 i1 t1 s8 s5 a8 g9 b6 G6 B8 E3 Z2
        A4 T7 l! i! I! l| I| £L £E &S""",
}
# A printed glyph that falls apart, and its pieces. Letters that touch are read the other way round.
_PIECES = {
    6: "h:li m:rn,in n:ii u:ii d:cl w:vv H:II",
    2: r"""h:ii,ti,lr,Ii,l),tl m:ni,iu,nn,ru,ui,ra,iii,rr n:ri,ir,ti,it,rr,u. u:ti,it,n.,ri,ll
        b:li,l),lj,Ij,I) d:il,tl,ci,<l,(l,rl w:iv,vi,tv,rv,\v,vr k:lc,Ic,lt,li o:<>,(),c)
        H:Il,ll,lI,11,TI,IT M:Al,AI,Ai,IM,Il,II,ll,Vl W:VV,AV,\V,Vv,vV N:IS,Is,iN K:Iv,IC,li
        R:It,lt,Ii,li,I{ B:Ii,li,I3,13,lI D:I),l),I> U:II,IJ,LT,TJ,tJ a:ii,n.,ti,;i v:\-,\'
        y:j',}',3',)',v',j-,}-,3-,)-,}^,j^,y' p:j),i),|),]) q:(j,cj,(],c| g:^,tr,ir""",
}
_WHOLE = """fi:h,n,ti,ii,d,fl fl:H,d,ti,fi ff:fl,ft,tf,if ll:U,H,II,11 li:h,U,H il:d,U ri:n,h
    un:im ct:d"""


def look_alikes() -> tuple[Counter[tuple[str, str]], Counter[str]]:
    """Weights of (printed, read), as if each printed text had been seen equally often."""
    weights = Counter[tuple[str, str]]()
    for weight, groups in _GROUPS.items():
        for group in groups.split():
            weights |= Counter(dict.fromkeys(permutations(group, 2), weight))
    for weight, entries in [*_PIECES.items(), (6, _WHOLE)]:
        for entry in entries.split():
            printed, pieces = entry.split(":")
            for read in pieces.split(","):
                weights |= Counter({(printed, read): weight})
                if len(read) == 2 and read.isalpha() and read.islower():
                    weights |= Counter({(read, printed): weight})
    return weights, Counter(dict.fromkeys((printed for printed, _ in weights), 1000))
