"""The Vlasov-Maxwell system, in units of 1/w_pe, c/w_pe, c, B_0 and c B_0:

df/dt + v . grad f + (q/m) (w_ce/w_pe) (E + v x B) . df/dv = collisions
dE/dt = curl B - (w_pe/w_ce) J,      dB/dt = -curl E
"""
