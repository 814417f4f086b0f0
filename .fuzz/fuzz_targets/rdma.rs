#![no_main]

wbgen_fuzz::fuzz!(rdma);
