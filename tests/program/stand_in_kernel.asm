; A stand-in for a DOS kernel. It checks what the boot sector gave it, and exits QEMU with a code.
;
; Define DRIVE and HIDDEN_SECTORS as the values to expect, and SIZE as the file's size, a multiple
; of 16. The test appends the rest of the file, and its checksum as the last two bytes.

        cpu     8086
        org     0

EXIT_PORT       equ 0xf4

%macro require 1                        ; exits with this code unless the last comparison was equal
        mov     al, %1
        jne     exit
%endmacro

        call    .here
.here:  pop     ax
        cmp     ax, .here
        require 2
        mov     ax, cs
        cmp     ax, 0x60
        require 2
        cmp     bl, DRIVE
        require 3
        cmp     word [ds:bp + 0x1fe], 0xaa55
        require 4
        cmp     word [ds:bp + 0x1c], HIDDEN_SECTORS
        require 5

        ; Rotate and add each word, so that sectors in the wrong order give another sum.
        mov     bx, cs
        xor     dx, dx
.paragraph:
        mov     ds, bx
        xor     si, si
        mov     cx, 8
.word:  lodsw
        mov     di, dx                  ; the sum before this word
        rol     dx, 1
        add     dx, ax
        loop    .word
        inc     bx
        cmp     bx, 0x60 + SIZE / 16
        jne     .paragraph
        cmp     ax, di
        require 6
        mov     al, 1
exit:   out     EXIT_PORT, al
        hlt
