; The master boot record's code: it loads the first sector of the active partition and runs it.
; The disk signature and the partition table follow these 440 bytes.
;
; The boot sector gets the drive in DL, and its entry of the partition table at DS:SI.

        cpu     8086
        org     0x600
%include "bios.inc"

BOOT_ADDRESS    equ 0x7c00
partition_table equ $$ + 446

start:
        ; The BIOS loaded this sector where the next one must go, so move it first.
        cli
        cld
        xor     ax, ax
        mov     ds, ax
        mov     es, ax
        mov     ss, ax
        mov     sp, BOOT_ADDRESS
        sti
        mov     si, sp
        mov     di, start
        mov     cx, 256
        rep movsw
        jmp     0:moved
moved:
        ; DOSBox and some old BIOSes pass drive 0 when they boot the first hard disk.
        test    dl, dl
        js      .is_hard_disk
        mov     dl, 0x80
.is_hard_disk:
        detect_drive

        mov     di, partition_table
        mov     cx, 4
.check_entry:
        test    byte [di], 0x80
        jnz     load_partition
        add     di, 16
        loop    .check_entry
        mov     si, no_partition_message
        jmp     fail

load_partition:
        mov     ax, BOOT_ADDRESS >> 4
        mov     es, ax
        mov     ax, [di + 8]
        mov     dx, [di + 10]
        call    read_sector
        mov     si, no_boot_sector_message
        cmp     word [BOOT_ADDRESS + 510], 0xaa55
        je      .run
        jmp     fail
.run:   push    ds
        pop     es
        mov     si, di
        mov     dl, [drive]
        jmp     0:BOOT_ADDRESS

        bios_routines

no_partition_message:   db "No active partition", 0
no_boot_sector_message: db "The active partition has no boot sector", 0

drive:                  db 0
; Used only if the BIOS does not report a geometry.
heads:                  db 16
sectors_per_track:      db 63

        times 440 - ($ - $$) db 0
