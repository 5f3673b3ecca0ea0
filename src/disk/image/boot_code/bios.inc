; The BIOS calls that the MBR and the boot sectors share. They run on an 8086.
;
; The including file keeps SS equal to DS, and defines these variables:
;   drive                       byte: the BIOS drive number
;   heads, sectors_per_track    byte: the geometry for CHS reads
;
; FAT32's sector has the least room for code, so it defines COMPACT. That leaves out the code for
; floppies, and the query for the BIOS's geometry.

READ_BY_CHS equ 0x02
READ_BY_LBA equ 0x42
; A floppy drive usually fails the first reads while its motor starts.
READ_ATTEMPTS equ 5

; Chooses how to read the drive in DL. Floppies are read by CHS, with the geometry that the caller
; has set. For a hard disk the BIOS's own geometry is used, because it may differ from the one that
; the image was made with. Changes AX, BX, CX and DX.
%macro detect_drive 0
        mov     [drive], dl
%ifndef COMPACT
        test    dl, dl
        jns     %%done
        mov     ah, 0x08                ; get the geometry
        int     0x13
        jc      %%check_lba
        and     cl, 0x3f
        mov     [sectors_per_track], cl
        inc     dh
        mov     [heads], dh
%%check_lba:
        mov     dl, [drive]
%endif
        mov     ah, 0x41
        mov     bx, 0x55aa
        int     0x13
        cmp     bx, 0xaa55              ; a BIOS that does not know the call leaves BX alone
        jne     %%done
        shr     cx, 1                   ; bit 0: the BIOS can read by LBA
        jnc     %%done
        mov     byte [read_function], READ_BY_LBA
%%done:
%endmacro

; Defines read_sector and fail.
%macro bios_routines 0

; Reads sector DX:AX of the drive to ES:0, and adds one to DX:AX. Changes BX and SI.
; A single sector at an aligned address never crosses a 64 KiB boundary, which a floppy's DMA
; cannot do.
read_sector:
        push    cx
        push    di
        mov     di, READ_ATTEMPTS
.attempt:
        ; Build the address packet for an LBA read. It also keeps DX:AX across the call.
        xor     bx, bx
        push    bx
        push    bx
        push    dx
        push    ax
        push    es
        push    bx
        mov     cx, 1                   ; the number of sectors
        push    cx
        mov     cl, 16                  ; the size of the packet
        push    cx
        mov     si, sp
        cmp     byte [read_function], READ_BY_LBA
        je      .call_bios

        xchg    ax, cx
        mov     al, [sectors_per_track]
        mul     byte [heads]
        xchg    ax, cx                  ; CX = sectors per cylinder
%ifndef COMPACT
        cmp     dx, cx
        jae     disk_error              ; the BIOS's geometry is so small that DIV would overflow
%endif
        div     cx
        xchg    ax, dx                  ; DX = cylinder
        div     byte [sectors_per_track] ; AL = head, AH = sector - 1
        mov     ch, dl
        mov     cl, dh
        ror     cl, 1
        ror     cl, 1                   ; bits 8 and 9 of the cylinder go at the top of CL
        test    cl, 0x3f
        jnz     disk_error              ; CHS only reaches 1,024 cylinders
        add     cl, ah
        inc     cx
        mov     dh, al
.call_bios:
        mov     ax, READ_BY_CHS << 8 | 1
read_function equ $ - 1                 ; AH in the instruction above
        mov     dl, [drive]
        int     0x13
        jnc     .unwind
        dec     di
        jz      disk_error
        xor     ax, ax                  ; reset the drive
        int     0x13
        stc
.unwind:
        lea     sp, [si + 8]            ; LEA and POP leave the carry flag alone
        pop     ax
        pop     dx
        pop     bx
        pop     bx
        jc      .attempt
        inc     ax
        jnz     .done
        inc     dx
.done:  pop     di
        pop     cx
        ret

disk_error:
        mov     si, disk_error_message

; Prints the text at SI and waits for a key. Then a floppy is booted again, since the user may
; have swapped it, and a hard disk gives way to the next boot device.
fail:
        lodsb
        mov     ah, 0x0e
        xor     bx, bx
        int     0x10
        cmp     [si], bl
        jne     fail
        xor     ax, ax
        int     0x16
%ifndef COMPACT
        cmp     byte [drive], 0
        jl      .next_device
        int     0x19
%endif
.next_device:
        int     0x18

disk_error_message:
        db      "Disk error", 0
%endmacro
