"""The regret bounds of Hüyük and Tekin, as functions of an instance."""

from lexmab_gym.paper.bounds import nom_lex, om_lex, pf_lex, satisficing

__all__ = ["nom_lex", "om_lex", "pf_lex", "satisficing"]
