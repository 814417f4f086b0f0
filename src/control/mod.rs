//! Stop rules, verdicts, peak searches and curves. Sees neither sockets nor clocks.
