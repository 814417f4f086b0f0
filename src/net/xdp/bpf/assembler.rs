//! As much of the BPF instruction set (RFC 9669) as the program needs.

use std::os::fd::{AsRawFd, BorrowedFd};

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Instruction {
    opcode: u8,
    registers: u8,
    offset: i16,
    immediate: i32,
}

#[derive(Clone, Copy)]
pub struct Register(pub u8);

#[derive(Clone, Copy)]
pub enum Size {
    U32 = 0x00,
    U16 = 0x08,
    U8 = 0x10,
    U64 = 0x18,
}

/// Comparisons are unsigned.
#[derive(Clone, Copy)]
pub enum Test {
    Equal = 0x10,
    Greater = 0x20,
    AnyBit = 0x40,
    Differs = 0x50,
}

/// A register or a constant.
pub trait Operand {
    /// The opcode's source bit, the source register and the immediate.
    fn encode(self) -> (u8, Register, i32);
}

impl Operand for Register {
    fn encode(self) -> (u8, Register, i32) {
        (0x08, self, 0)
    }
}

impl Operand for i32 {
    fn encode(self) -> (u8, Register, i32) {
        (0, NONE, self)
    }
}

const NONE: Register = Register(0);
const LDX_MEM: u8 = 0x61;
const STX_MEM: u8 = 0x63;
const JMP: u8 = 0x05;
const ALU64: u8 = 0x07;

#[derive(Default)]
pub struct Assembler {
    code: Vec<Instruction>,
    /// Jumps to labels that are still to come; all jumps go forward.
    jumps: Vec<(usize, &'static str)>,
}

impl Assembler {
    pub fn set(&mut self, to: Register, from: impl Operand) {
        self.with_operand(ALU64 | 0xb0, to, from);
    }

    pub fn add(&mut self, to: Register, amount: impl Operand) {
        self.with_operand(ALU64, to, amount);
    }

    pub fn subtract(&mut self, from: Register, amount: impl Operand) {
        self.with_operand(ALU64 | 0x10, from, amount);
    }

    pub fn set_to_map(&mut self, to: Register, map: BorrowedFd<'_>) {
        const PSEUDO_MAP_FD: Register = Register(1);
        self.emit(0x18, to, PSEUDO_MAP_FD, 0, map.as_raw_fd());
        self.emit(0, NONE, NONE, 0, 0);
    }

    pub fn load(&mut self, size: Size, to: Register, (base, offset): (Register, i16)) {
        self.emit(LDX_MEM | size as u8, to, base, offset, 0);
    }

    pub fn load_big_endian_u16(&mut self, to: Register, from: (Register, i16)) {
        self.load(Size::U16, to, from);
        self.emit(0xdc, to, NONE, 0, 16);
    }

    pub fn store(&mut self, size: Size, (base, offset): (Register, i16), from: Register) {
        self.emit(STX_MEM | size as u8, base, from, offset, 0);
    }

    /// Adds to 64 bits atomically, and leaves their old value in `amount`.
    pub fn fetch_add(&mut self, (base, offset): (Register, i16), amount: Register) {
        self.emit(0xdb, base, amount, offset, 0x01);
    }

    pub fn jump_if(&mut self, left: Register, test: Test, right: impl Operand, to: &'static str) {
        self.jumps.push((self.code.len(), to));
        self.with_operand(JMP | test as u8, left, right);
    }

    pub fn label(&mut self, label: &'static str) {
        for (jump, _) in self.jumps.extract_if(.., |(_, to)| *to == label) {
            self.code[jump].offset = (self.code.len() - jump - 1) as i16;
        }
    }

    pub fn call(&mut self, helper: i32) {
        self.emit(JMP | 0x80, NONE, NONE, 0, helper);
    }

    pub fn exit(&mut self) {
        self.emit(JMP | 0x90, NONE, NONE, 0, 0);
    }

    pub fn finish(self) -> Vec<Instruction> {
        assert!(self.jumps.is_empty(), "jumps without a label: {:?}", self.jumps);
        self.code
    }

    fn with_operand(&mut self, opcode: u8, target: Register, operand: impl Operand) {
        let (source_bit, source, immediate) = operand.encode();
        self.emit(opcode | source_bit, target, source, 0, immediate);
    }

    fn emit(&mut self, opcode: u8, target: Register, from: Register, offset: i16, immediate: i32) {
        let (low, high) =
            if cfg!(target_endian = "little") { (target, from) } else { (from, target) };
        self.code.push(Instruction { opcode, registers: high.0 << 4 | low.0, offset, immediate });
    }
}
